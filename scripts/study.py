"""Runs the paper's steady study at full size, within a budget of CPU time, and writes its table.

Each run's record is kept, so the same command goes on where the last one stopped. docs/study.md has the method.
"""

import argparse
import json
import math
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
# From the cheapest to the dearest.
TYPES = ["auto", "aplmm_ns", "gplmm", "aplmm_s", "apnm_ns"]
FIRST_PRESSURE = 0.1
# Seconds for each of the first three pressures. The paper tabulates no others.
PAPER_SECONDS = {
    ("PD4", "aplmm_s"): [566, 563, 643],
    ("PD4", "aplmm_ns"): [758, 741, 769],
    ("PD4", "apnm_ns"): [1158, 1800, 2405],
}

Record = dict[str, Any]


@dataclass(frozen=True)
class Domain:
    """A generated sample with the extent and the number of cells of one of the paper's. Units are SI."""

    name: str
    geometry: str
    shape: tuple[int, ...]
    length: float
    cells: int
    viscosity: float
    pressure_step: float

    def shape_at(self, size: float) -> list[int]:
        return [round(side * size ** (1 / len(self.shape))) for side in self.shape]

    def image(self, folder: Path) -> Path:
        return folder / f"{self.name}.{'png' if len(self.shape) == 2 else 'tif'}"


# From the cheapest to the dearest.
DOMAINS = [
    Domain("PD4", "polydisks", (1600, 800), 0.02, 610_040, 2e-5, 0.1),
    Domain("GLD4", "disks", (1600, 800), 0.02, 717_097, 1.2e-5, 0.05),
    Domain("Berea", "micromodel", (1832, 1453), 0.0145, 931_396, 1e-5, 0.05),
    Domain("Granular", "grains", (95, 105, 95), 0.009, 375_953, 1e-4, 0.2),
    Domain("Gyroid", "gyroid", (94, 141, 94), 0.01, 616_400, 1e-4, 0.2),
]


def parse_arguments() -> argparse.Namespace:
    def positive(text: str) -> float:
        if not 0 < float(text) < math.inf:
            raise ValueError(text)
        return float(text)

    names = [domain.name for domain in DOMAINS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("plmm", help="the command")
    parser.add_argument("--out", type=Path, default=Path("study"), help="the folder for records and table.md")
    parser.add_argument("--minutes", type=positive, default=120, help="CPU time for this call")
    parser.add_argument("--share", type=positive, default=0.125, help="the most of that time that one run may take")
    parser.add_argument("--size", type=positive, default=1, help="the fraction of the paper's cells")
    parser.add_argument("--pressures", type=int, choices=range(1, 100), metavar="N", default=3, help="in each run")
    parser.add_argument("--domains", nargs="+", choices=names, default=names, help="which to run")
    parser.add_argument("--types", nargs="+", choices=TYPES, default=TYPES, help="which to run")
    return parser.parse_args()


def generate_words(domain: Domain, size: float) -> list[str]:
    shape, porosity = "x".join(map(str, domain.shape_at(size))), domain.cells / math.prod(domain.shape)
    return ["generate", domain.geometry, "--shape", shape, "--porosity", f"{porosity:.6f}"]


def flow_words(domain: Domain, kind: str, arguments: argparse.Namespace) -> list[str]:
    pressures = [FIRST_PRESSURE + step * domain.pressure_step for step in range(arguments.pressures)]
    return [
        *("--pore", "255", "--voxel-size", f"{1e6 * domain.length / domain.shape_at(arguments.size)[0]:.6g}um"),
        *("--viscosity", f"{domain.viscosity:g}", "--pressure-drop", ",".join(f"{value:g}" for value in pressures)),
        *("--inlet", "total", "--steady-only", "--pc", kind, "--threads", "1", "--json"),
    ]


def run(command: list[str], limit: int, log: Path) -> Record:
    """Runs a flow, which the system kills after `limit` seconds of CPU time."""
    limited = ["sh", "-c", f'ulimit -t {limit} && exec "$@"', "sh", *command]
    one_thread = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with log.open("w") as errors:
        process = subprocess.Popen(limited, stdout=subprocess.PIPE, stderr=errors, env=one_thread)
    assert process.stdout is not None
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = code = os.waitstatus_to_exitcode(status)
    seconds = usage.ru_utime + usage.ru_stime
    is_out_of_time = code in (-signal.SIGKILL, -signal.SIGXCPU) and seconds > 0.9 * limit
    outcome = "out of time" if is_out_of_time else {0: "finished", 3: "not converged"}.get(code, "failed")
    report = json.loads(output) if output and code in (0, 3) else None
    return {"outcome": outcome, "limit": limit, "seconds": seconds, "report": report}


def is_settled(record: Record | None, limit: int) -> bool:
    """Whether running it again, with this limit, could tell nothing new."""
    if record is None or record["outcome"] == "failed":
        return False
    return bool(record["outcome"] != "out of time" or record["limit"] >= limit)


class Study:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self.arguments = arguments
        self.folder: Path = arguments.out

    def identity(self, domain: Domain, kind: str) -> Record:
        words = generate_words(domain, self.arguments.size) + flow_words(domain, kind, self.arguments)
        return {"format_version": FORMAT_VERSION, "words": words}

    def path(self, domain: Domain, kind: str) -> Path:
        return self.folder / f"{domain.name}-{kind}.json"

    def record(self, domain: Domain, kind: str) -> Record | None:
        """The kept record of a run, unless it is of another size or other pressures."""
        try:
            record: Record = json.loads(self.path(domain, kind).read_text())
        except (FileNotFoundError, json.JSONDecodeError):
            return None
        return record if self.identity(domain, kind).items() <= record.items() else None

    def measure(self, domain: Domain, kind: str, limit: int) -> Record:
        plmm, image, path = self.arguments.plmm, str(domain.image(self.folder)), self.path(domain, kind)
        generate = [plmm, *generate_words(domain, self.arguments.size), "--out", image]
        subprocess.run(generate, check=True, stdout=subprocess.DEVNULL)
        flow = [plmm, "flow", image, *flow_words(domain, kind, self.arguments)]
        record = self.identity(domain, kind) | run(flow, limit, path.with_suffix(".log"))
        path.write_text(json.dumps(record))
        return record

    def row(self, domain: Domain, kind: str) -> list[str]:
        known = PAPER_SECONDS.get((domain.name, kind), [])
        is_comparable = self.arguments.size == 1 and self.arguments.pressures <= len(known)
        paper = f"{sum(known[: self.arguments.pressures]):,}" if is_comparable else ""
        record = self.record(domain, kind)
        if record is None:
            return [domain.name, f"`{kind}`", "not run", paper, "", "", "", ""]
        time = f"{record['seconds']:,.0f}"
        time = time if record["outcome"] == "finished" else f"{record['outcome']} after {time}"
        if record["report"] is None:
            return [domain.name, f"`{kind}`", time, paper, "", "", "", ""]
        results = record["report"]["results"]
        reynolds = ", ".join(f"{result['reynolds']:.3g}" if result["converged"] else "none" for result in results)
        newton, krylov = (sum(result[key] for result in results) for key in ("newton_iterations", "iterations"))
        unknowns, memory = results[0]["unknowns"], record["report"]["peak_memory_bytes"] / 1e9
        counts = [f"{unknowns:,}", reynolds, f"{newton}, {krylov:,}", f"{memory:.1f}"]
        return [domain.name, f"`{kind}`", time, paper, *counts]

    def write_table(self) -> str:
        titles = ["Domain", "Type", "CPU seconds", "The paper's seconds", "Unknowns", "Re", "Newton, GMRES", "GB"]
        rows = [titles, ["---"] * len(titles), *(self.row(domain, kind) for domain in DOMAINS for kind in TYPES)]
        table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
        (self.folder / "table.md").write_text(table)
        return table


def main() -> int:
    arguments = parse_arguments()
    arguments.out.mkdir(parents=True, exist_ok=True)
    study, budget = Study(arguments), 60 * arguments.minutes
    runs = [(d, kind) for d in DOMAINS for kind in TYPES if kind in arguments.types and d.name in arguments.domains]
    runs.sort(key=lambda run: run[1] != "auto")
    left, has_failed = budget, False
    for domain, kind in runs:
        limit = round(min(left, arguments.share * budget))
        if limit < 1 or is_settled(study.record(domain, kind), limit):
            continue
        record = study.measure(domain, kind, limit)
        left -= record["seconds"]
        has_failed |= record["outcome"] == "failed"
        print(f"{domain.name} with {kind}: {record['outcome']} after {record['seconds']:.0f} s", file=sys.stderr)
        study.write_table()
    print(study.write_table(), end="")
    if has_failed:
        print(f"Some runs failed: their .log files in {arguments.out} say why", file=sys.stderr)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
