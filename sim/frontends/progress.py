"""Showing progress on stderr: a bar where somebody watches, and an occasional line in a pipe."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import TypeAlias

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

from rcpsim.sim.running.progress import repeating

# Is told a phase, the units done and the units in all.
Show: TypeAlias = Callable[[str, float, int], None]

_FIRST_LINE_SECONDS = 10.0
_NEXT_LINE_SECONDS = 30.0


@contextmanager
def showing_progress(wanted: bool) -> Iterator[Show]:
    """What to tell the progress to, meanwhile."""
    if not (wanted and sys.stderr):
        yield lambda phase, done, total: None
        return
    console = Console(file=sys.stderr)
    watched = console.is_jupyter or (console.is_terminal and not console.is_dumb_terminal)
    with _bar(console) if watched else _lines() as show:
        yield show


@contextmanager
def _bar(console: Console) -> Iterator[Show]:
    tasks: dict[str, TaskID] = {}

    def update(phase: str, done: float, total: int) -> None:
        if phase not in tasks:
            tasks[phase] = bar.add_task(phase, total=total)
        bar.update(tasks[phase], completed=done)

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        yield update


@contextmanager
def _lines() -> Iterator[Show]:
    started, latest, stream = time.monotonic(), "starting", sys.stderr

    def update(phase: str, done: float, total: int) -> None:
        nonlocal latest
        latest = f"{phase}: {done / total:.0%} of {total:,}"

    def write() -> None:
        spent = timedelta(seconds=round(time.monotonic() - started))
        with suppress(OSError, ValueError):  # Nobody reads any more, and the work may go on.
            print(f"{spent} {latest}", file=stream, flush=True)

    with repeating(write, _FIRST_LINE_SECONDS, _NEXT_LINE_SECONDS):
        yield update
