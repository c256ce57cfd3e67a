"""Doing work on a Dask cluster."""

import logging
import queue
import uuid
import warnings
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from rcpsim.mechanisms import InputError
from rcpsim.mechanisms.support.errors import missing_extra
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.fingerprint import software
from rcpsim.sim.running.parcel import Parcel, do_batch
from rcpsim.sim.running.progress import Moved
from rcpsim.sim.running.roster import Roster
from rcpsim.sim.running.work import TRIES, batches

_CONNECT_SECONDS = 10
_DYING = "Dask workers keep dying, from lack of memory or a plug-in that crashes"


def on_cluster(
    parcel: Parcel, units: Sequence[int], seconds: float, address: str, moved: Moved
) -> Generator[dict[int, Arrays], None, None]:
    """Batches of results as they finish. What a killed worker held is done again."""
    dask = _dask()
    with _connected(dask, address) as client:
        try:
            yield from _dispatch(client, Roster(client, address), parcel, units, seconds, moved)
        except (InputError, MemoryError):
            raise
        except dask.KilledWorker:
            raise InputError(_DYING) from None
        except Exception as error:  # Dask has many ways to say that a connection broke.
            if client.status != "running" or isinstance(error, dask.CancelledError | OSError):
                raise InputError(
                    f"lost the Dask scheduler at {address}. "
                    "With --out, repeating the command resumes the run"
                ) from None
            raise InputError(
                f"the cluster at {address} can't do the work ({error!r}). "
                "Install this copy of rcpsim on the scheduler and on every worker"
            ) from error


def _dispatch(
    client: Any, roster: Roster, parcel: Parcel, units: Sequence[int], seconds: float, moved: Moved
) -> Iterator[dict[int, Arrays]]:
    """Hand out a few batches at a time, each only to workers that have been checked by then."""
    topic = f"rcpsim-{uuid.uuid4()}"
    client.subscribe_topic(topic, lambda event: moved(*event[1]))
    waiting = deque(batches(units, seconds, sum(roster.threads().values())))
    sent: dict[Any, tuple[Sequence[int], set[str]]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    holders: set[str] = set()
    failures = 0
    while waiting or sent:
        threads = roster.threads()
        workers = set(threads)
        if stranded := [f for f, (_, given) in sent.items() if not workers & given & holders]:
            if (failures := failures + 1) == TRIES:
                raise InputError(_DYING)
            waiting.extendleft(sent.pop(future)[0] for future in stranded)
            client.cancel(stranded)
        submit = partial(client.submit, workers=sorted(workers), pure=False)
        if not workers & holders:
            # A task and not scattered data, which would be lost with the worker that held it.
            shared, holders = submit(_hold, parcel.key, parcel.payload), workers
        while waiting and len(sent) < 2 * sum(threads.values()):
            future = submit(_do, shared, waiting[0], software(), topic)
            sent[future] = waiting.popleft(), workers
            future.add_done_callback(finished.put)
        # A result can die with its worker. It then stays in `sent`, and may be found stranded.
        with suppress(queue.Empty):
            if (future := finished.get(timeout=0.5)) not in sent:
                continue
            try:
                arrays = future.result(timeout=_CONNECT_SECONDS)
            except TimeoutError:
                future.add_done_callback(finished.put)
            else:
                del sent[future]
                failures = 0
                yield arrays


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    return distributed


@contextmanager
def _connected(dask: Any, address: str) -> Iterator[Any]:
    """A client that logs no tracebacks: what goes wrong is raised, and worded here."""
    logs = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {log: log.level for log in logs}
    for log in levels:
        log.setLevel(logging.CRITICAL + 1)
    try:
        try:
            with warnings.catch_warnings(action="ignore"):  # About versions, which Roster checks.
                client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        try:
            yield client
        finally:
            with suppress(Exception):  # It can't say goodbye to a scheduler that has gone.
                client.close(timeout=_CONNECT_SECONDS)
    finally:
        for log, level in levels.items():
            log.setLevel(level)


def _hold(key: str, payload: Any) -> Parcel:
    return Parcel(key, payload)


def _do(parcel: Parcel, units: Sequence[int], expected: str, topic: str) -> dict[int, Arrays]:
    worker = _dask().get_worker()
    if software() != expected:  # Two checkouts can share a version number.
        raise InputError(
            f"the worker at {worker.address} has other code of rcpsim, NumPy or SciPy than this. "
            "Install the same, and restart it"
        )
    return do_batch(parcel, units, lambda unit, share: worker.log_event(topic, (unit, share)))
