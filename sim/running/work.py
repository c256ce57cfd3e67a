"""Work that is split into numbered units, and how it travels to another process."""

import hashlib
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np

from rcpsim.mechanisms import InputError
from rcpsim.scenarios.plugins import user_modules
from rcpsim.sim.running.checkpoints import Arrays


@dataclass(frozen=True)
class Work:
    """`count` independent units. `do(unit)` must give the same arrays wherever it runs."""

    phase: str
    """A few words, shown beside the progress bar. They also name the checkpoints."""
    do: Callable[[int], Arrays]
    count: int
    seconds: float
    """A rough guess at the time for one unit. It affects only where the work is done."""
    memory: int = 0
    """A rough guess at the bytes that one unit needs."""
    classes: Sequence[type] = ()
    """Classes used by `do` that may come from the user's own files."""


@dataclass(frozen=True)
class Parcel:
    """A unit function, packed with the user's modules for a process that lacks their files."""

    key: str
    payload: Any  # An array of bytes, since joblib maps a large array instead of sending it again.

    @classmethod
    def pack(cls, work: Work) -> "Parcel":
        by_value = set(user_modules(work.classes)) - cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in by_value]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            payload = cloudpickle.dumps(work.do)
        except Exception as error:
            raise InputError(
                f"a plug-in can't be sent to another process ({error}). Use --jobs 1"
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(hashlib.sha256(payload).hexdigest(), np.frombuffer(payload, np.uint8))


# The last parcel that this worker opened.
_opened: dict[str, Callable[[int], Arrays]] = {}


def do_batch(parcel: Parcel, units: Sequence[int]) -> dict[int, Arrays]:
    """Do some units of a parcel. This is what a worker runs."""
    do = _opened.get(parcel.key)
    if do is None:
        try:
            do = cloudpickle.loads(parcel.payload.tobytes())
        except ImportError as error:
            raise InputError(f"a worker lacks a package that a plug-in needs: {error}") from None
        _opened.clear()
        _opened[parcel.key] = do
    return {unit: do(unit) for unit in units}


def batches(units: Sequence[int], seconds: float, workers: int) -> list[Sequence[int]]:
    """Groups long enough to repay sending, and short enough to keep every worker busy."""
    size = max(1, min(int(0.2 / max(seconds, 1e-6)), len(units) // (4 * workers)))
    return [units[start : start + size] for start in range(0, len(units), size)]
