"""What surrounds every study: workers, the progress bar, and the output folder."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TaskID

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.scenarios.paths import user_path
from rcpsim.sim.reporting.result import Result
from rcpsim.sim.reporting.storage import write_result
from rcpsim.sim.running.fingerprint import fingerprint
from rcpsim.sim.running.folder import OutputFolder
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.studies.options import StudyOptions

R = TypeVar("R", bound=Result)


def conduct(
    study: Callable[[Runner], R],
    source: str,
    inputs: tuple[object, ...],
    options: StudyOptions,
    reads: Sequence[Path],
) -> R:
    """Carry out `study`. `inputs` is all that decides its numbers.

    `source` names the file in errors, and `reads` are the bid logs, which must not be overwritten.
    """
    runner = Runner(options.jobs, options.scheduler)
    if runner.jobs and runner.scheduler:
        raise InputError("give either --jobs or --scheduler: a cluster has its own workers")
    folder = None
    if options.out is not None:
        folder = OutputFolder(user_path(options.out), fingerprint(*inputs), force=options.force)
        runner = replace(runner, checkpoints=folder.checkpoints)
    try:
        with _progress_bar(options.progress) as progress, located(source):
            result = study(replace(runner, progress=progress))
    except BaseException:
        if folder:
            folder.abandon()
        raise
    if folder:
        folder.publish(lambda draft: _store(result, draft), reads)
    return result


def _store(result: Result, folder: Path) -> None:
    from rcpsim.sim.reporting.report import write_report  # Matplotlib is slow to import.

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
