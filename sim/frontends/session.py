"""What surrounds every study: workers, the progress bar, and the output folder."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypedDict, TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

from rcpsim.mechanisms.errors import InputError, located
from rcpsim.mechanisms.parameters import checked
from rcpsim.scenarios.paths import user_path
from rcpsim.sim.results.base import Result
from rcpsim.sim.results.storage import write_result
from rcpsim.sim.running.fingerprint import fingerprint
from rcpsim.sim.running.folder import OutputFolder
from rcpsim.sim.running.runner import Runner

R = TypeVar("R", bound=Result)


class RunOptions(TypedDict, total=False):
    """The keyword arguments that every study takes. None of them changes a number."""

    out: str | os.PathLike[str] | None
    """A folder for the results and the report. Repeating a broken call resumes it."""
    force: bool
    """Write to `out` even if it holds something else."""
    jobs: int | None
    """How many processes to use. By default all cores, if the work repays starting them."""
    scheduler: str | None
    """The address of a Dask scheduler to use in their place."""
    progress: bool
    """Show a progress bar on stderr, if that is a terminal or a notebook."""


def conduct(
    study: Callable[[Runner], R],
    source: str,
    inputs: tuple[object, ...],
    options: RunOptions,
    reads: Sequence[Path],
) -> R:
    """Carry out `study`. `inputs` is all that decides its numbers.

    `source` names the file in errors, and `reads` are the bid logs, which must not be overwritten.
    """
    for name in options.keys() - RunOptions.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {name!r}")
    runner = Runner(options.get("jobs"), options.get("scheduler"))
    if runner.jobs and runner.scheduler:
        raise InputError("give either --jobs or --scheduler: a cluster has its own workers")
    folder = None
    if (out := options.get("out")) is not None:
        path = user_path(out)
        folder = OutputFolder(
            path, fingerprint(*inputs), force=checked("force", options.get("force", False), bool)
        )
        runner = replace(runner, checkpoints=folder.checkpoints)
    try:
        with _progress_bar(options.get("progress", False)) as progress, located(source):
            result = study(replace(runner, progress=progress))
    except BaseException:
        if folder:
            folder.abandon()
        raise
    if folder:
        folder.publish(lambda draft: _store(result, draft), reads)
    return result


def _store(result: Result, folder: Path) -> None:
    from rcpsim.sim.frontends.report import write_report  # Matplotlib is slow to import.

    write_result(result, folder)
    write_report(result, folder)


@contextmanager
def _progress_bar(wanted: bool) -> Iterator[Callable[[str, int, int], None]]:
    console = Console(file=sys.stderr)
    if not (wanted and (console.is_terminal or console.is_jupyter)):
        yield lambda phase, done, total: None
        return
    tasks: dict[str, TaskID] = {}

    def update(phase: str, done: int, total: int) -> None:
        if phase not in tasks:
            tasks[phase] = bar.add_task(phase, total=total, completed=done)
        bar.update(tasks[phase], completed=done)

    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        yield update
