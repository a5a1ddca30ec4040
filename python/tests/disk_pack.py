"""Oseen flow through a pack of disks on a staggered grid, as a host would assemble it."""

import numpy as np

NX, NY = 48, 32
ROWS = 3 * (NX + 1) * NY
U, V, P = range(3)
STEPS = [(-1, 0, U), (1, 0, U), (0, -1, V), (0, 1, V)]


def is_open(i, j):
    return 0 <= j < NY and not (0 <= i < NX and np.hypot(i % 16 - 7.5, (j + 8 * (i // 16 % 2)) % 16 - 7.5) < 5)


def number(i, j, field):
    """The row of an unknown, or None in the solid."""
    is_unknown = 0 <= i < NX + (field == U) and is_open(i, j) and is_open(i - (field == U), j - (field == V))
    return 3 * (j * (NX + 1) + i) + field if is_unknown else None


def entries(wind=0.0, calm=(), rows=range(ROWS), penalty=0.0):
    """Rows, columns and values. The wind does not blow in the `calm` rows, and solids are identity rows."""
    found, calm = [], set(calm)
    for row in rows:
        i, j, field = row // 3 % (NX + 1), row // 3 // (NX + 1), row % 3
        if number(i, j, field) is None:
            terms = [(row, 1)]
        elif field == P:
            terms = [(number(i + max(di, 0), j + max(dj, 0), axis), -di - dj) for di, dj, axis in STEPS]
            terms += [(row, -penalty)] * bool(penalty)
        else:
            terms = [(number(i, j, P), 1), (number(i - (field == U), j - (field == V), P), -1)]
            for di, dj, axis in [step for step in STEPS if 0 <= i + step[0] < NX + (field == U)]:
                neighbour, weight = number(i + di, j + dj, field), 1 + wind * (di < 0 and row not in calm)
                terms += [(row, weight + (axis != field and neighbour is None)), (neighbour, -weight)]
        found += [(row, column, float(value)) for column, value in terms if column is not None]
    return [np.array(part) for part in zip(*found, strict=True)]


LOAD = np.isin(np.arange(ROWS), [row for j in range(NY) if (row := number(0, j, U)) is not None]).astype(float)
IS_PRESSURE = np.array(
    [row % 3 == P and number(row // 3 % (NX + 1), row // 3 // (NX + 1), P) is not None for row in range(ROWS)]
)
