"""Work that is split into numbered units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rcpsim.sim.running.checkpoints import Arrays

TRIES = 4  # In a row without a finished batch, before giving up on dying workers.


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


def batches(units: Sequence[int], seconds: float, workers: int) -> list[Sequence[int]]:
    """Groups long enough to repay sending, and short enough to keep every worker busy."""
    size = max(1, min(int(0.2 / max(seconds, 1e-6)), len(units) // (4 * workers)))
    return [units[start : start + size] for start in range(0, len(units), size)]
