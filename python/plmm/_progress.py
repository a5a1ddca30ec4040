"""Progress on standard error, for terminals and notebooks alike."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str, float, str], object]
"""Gets the task under way, how far it is from 0 to 1, and what it is doing."""


@contextmanager
def listener(progress: bool | Progress) -> Iterator[Progress | None]:
    """The caller's own function, or for `True` one that rewrites a line for each task."""
    if callable(progress) or not progress:
        yield progress if callable(progress) else None
        return
    current, width = "", 0

    def show(task: str, share: float, text: str) -> None:
        nonlocal current, width
        line = f"{task}: {share:.0%}, {text}" if text else task
        start = "\r" if task == current else "\n" if current else ""
        print(start + line.ljust(width if task == current else 0), end="", file=sys.stderr, flush=True)
        current, width = task, len(line)

    try:
        yield show
    finally:
        if current:
            print(file=sys.stderr)
