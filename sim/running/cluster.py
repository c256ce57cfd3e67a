"""Doing work on a Dask cluster."""

import uuid
from collections.abc import Generator, Sequence
from importlib.metadata import version
from typing import Any

from rcpsim.mechanisms import InputError
from rcpsim.mechanisms.support.errors import missing_extra
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.parcel import Parcel, do_batch
from rcpsim.sim.running.work import batches

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 120


def on_cluster(
    parcel: Parcel, units: Sequence[int], seconds: float, address: str
) -> Generator[dict[int, Arrays], None, None]:
    """Batches of results as they finish. Dask itself redoes what a killed worker held."""
    dask = _dask()
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            threads = _check_workers(client, address)
            # A task and not scattered data, which would be lost with the worker that held it.
            shared = client.submit(_hold, parcel.key, parcel.payload, key=f"rcpsim-{uuid.uuid4()}")
            groups = batches(units, seconds, threads)
            futures = [client.submit(do_batch, shared, group, pure=False) for group in groups]
            pending = dask.as_completed(futures, loop=client.loop)
            del futures
            for future in pending:
                yield future.result()
        except dask.KilledWorker:
            raise InputError(
                "Dask workers keep dying, from lack of memory or a plug-in that crashes"
            ) from None
        except (dask.CancelledError, OSError) as error:
            raise InputError(f"lost the Dask scheduler at {address}: {error}") from None


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise missing_extra("--scheduler", "cluster") from None
    return distributed


def _hold(key: str, payload: Any) -> Parcel:
    return Parcel(key, payload)


def _check_workers(client: Any, address: str) -> int:
    """The number of worker threads, once it is sure that they would give the same numbers."""

    def versions() -> str:  # Nested, so that it reaches even a worker that lacks rcpsim.
        try:
            return ", ".join(f"{name} {version(name)}" for name in ("rcpsim", "numpy", "scipy"))
        except ImportError:
            return "no rcpsim"

    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"no worker has joined. Start one: dask worker {address}") from None
    for worker, theirs in client.run(versions, on_error="ignore").items():
        if theirs != versions():
            raise InputError(f"the worker at {worker} has {theirs}, but this has {versions()}")
    return max(1, sum(client.nthreads().values()))
