"""Doing work in other processes of this machine, through joblib."""

import os
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from functools import partial

import joblib

from rcpsim.mechanisms import InputError
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.parcel import Parcel, do_batch
from rcpsim.sim.running.progress import Moved, repeating
from rcpsim.sim.running.work import TRIES, Work, batches


def useful_workers(work: Work) -> int:
    """All cores, or as many as half of the machine's memory allows."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = 8 * 10**9
    return max(1, min(int(joblib.cpu_count()), memory // 2 // (work.memory + 300_000_000)))


def in_processes(
    parcel: Parcel, units: Sequence[int], seconds: float, workers: int, moved: Moved
) -> Generator[dict[int, Arrays], None, None]:
    """Batches of results as they finish. What a killed worker held is done again."""
    with _relayed(moved) as post:
        yield from _in_pool(partial(do_batch, parcel, moved=post), units, seconds, workers)


def _in_pool(
    do: Callable[[Sequence[int]], dict[int, Arrays]],
    units: Sequence[int],
    seconds: float,
    workers: int,
) -> Generator[dict[int, Arrays], None, None]:
    left, failures = dict.fromkeys(units), 0
    while left:
        pool = joblib.Parallel(
            n_jobs=workers,
            backend="loky",
            return_as="generator_unordered",
            batch_size=1,
            initializer=_start_worker,
            initargs=(os.getpid(),),
        )
        groups = batches(list(left), seconds, workers)
        try:
            with _deaf_to_ctrl_c():
                results = pool(joblib.delayed(do)(group) for group in groups)
            try:
                for finished in results:
                    failures = 0
                    for unit in finished:
                        del left[unit]
                    yield finished
            finally:
                with warnings.catch_warnings(action="ignore"):  # About the cancelled batches.
                    results.close()
        except BrokenExecutor:
            failures += 1
            if failures == TRIES:
                raise InputError(
                    "worker processes keep dying, from lack of memory or a plug-in that crashes. "
                    "Try --jobs 1"
                ) from None


@contextmanager
def _relayed(moved: Moved) -> Iterator[Moved]:
    """A `moved` that another process can call. Its news goes through a file, a line at a time."""

    def relay() -> None:
        for line in news:
            with suppress(ValueError):  # Half a line.
                unit, share = line.split()
                moved(int(unit), float(share))

    with tempfile.NamedTemporaryFile(prefix="rcpsim-") as news, repeating(relay, 0.25, 0.25):
        yield partial(_post, news.name)


def _post(file: str, unit: int, share: float) -> None:
    with suppress(OSError), os.fdopen(os.open(file, os.O_WRONLY | os.O_APPEND), "w") as news:
        news.write(f"{unit} {share:.4f}\n")


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Workers started meanwhile inherit this, so Ctrl-C can't break into their imports."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler or signal.SIG_DFL)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C for all.
    os.dup2(2, 1)  # A plug-in's prints must not land among the results.
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
