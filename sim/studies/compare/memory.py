"""How a move's value is spread over the stages that the seller takes to notice it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats

# What is left of a move, or of the bidders' care for later stages, once it is neglected.
_NEGLECTED = 1e-5
# A longer horizon is taken at this many stages, and interpolated between them.
_MOST_STAGES = 40
_LONGEST = 1_000_000


@dataclass(frozen=True)
class Memory:
    """A mechanism's `window` and `smoothing`, and the `stages` that its own state takes."""

    window: int = 1
    smoothing: float = 0.0
    stages: int = 1

    @property
    def lag(self) -> int:
        """The stages of new bids after which the price has adapted."""
        return self.window + _fading(self.smoothing) + self.stages - 2

    def horizon(self, patience: float) -> tuple[tuple[int, ...], Floats]:
        """The stages t at which a move's utility is needed, and the weight of each in its value."""
        return _horizon(self.lag, self.window, patience)

    def prices(self, fit: Callable[[int], Floats], stages: tuple[int, ...]) -> Floats:
        """The price after each number of `stages` of new bids, along a new first axis.

        `fit(t)` is what the window teaches when t of its stages are new.
        """
        filled, weights = _blend(self, stages)
        fits = np.array([fit(t) for t in filled])
        # Working in gaps from the weightiest fit keeps a price that doesn't move on its atom.
        anchors = fits[weights.argmax(axis=1)]
        if not self.smoothing:
            return np.asarray(anchors)
        pairs = zip(weights, anchors, strict=True)
        return np.array([anchor + np.tensordot(row, fits - anchor, 1) for row, anchor in pairs])


def _fading(rate: float) -> int:
    """The stages until a power of `rate` is negligible."""
    return min(math.ceil(math.log(_NEGLECTED) / math.log(rate)), _LONGEST) if rate else 1


@lru_cache(maxsize=64)
def _horizon(lag: int, window: int, patience: float) -> tuple[tuple[int, ...], Floats]:
    if patience in (0, 1):
        return (lag if patience else 0,), np.ones(1)
    last = min(lag, _fading(patience))
    every = np.arange(last + 1)
    weights = (1 - patience) * patience**every
    weights[-1] = patience**last
    stages = every
    if last > _MOST_STAGES:
        spread = np.geomspace(1, last, _MOST_STAGES).round().astype(int)
        stages = np.unique([0, min(window, last), *spread])
    return tuple(stages.tolist()), _shared_out(weights, every, stages)


@lru_cache(maxsize=64)
def _blend(memory: Memory, stages: tuple[int, ...]) -> tuple[list[int], Floats]:
    """The numbers of new stages in the window to fit at, and each fit's weight in each price."""
    window, rate = memory.window, memory.smoothing
    filled = sorted({min(t, window) for t in stages} | ({0} if min(stages) < memory.lag else set()))
    weights = np.zeros((len(stages), len(filled)))
    for row, stage in zip(weights, stages, strict=True):
        if stage >= memory.lag or not rate:
            row[filled.index(min(stage, window))] = 1
        else:
            fits = np.arange(stage + 1)
            shares = np.where(fits, 1 - rate, 1) * rate ** (stage - fits)
            row[:] = _shared_out(shares, np.minimum(fits, window), np.array(filled))
    return filled, weights


def _shared_out(
    weights: Floats, points: np.typing.ArrayLike, nodes: np.typing.NDArray[np.int_]
) -> Floats:
    """The weights of `points`, each split between the nodes on either side of it."""
    place = np.interp(np.asarray(points), nodes, np.arange(nodes.size))
    under = place.astype(int)
    above = weights * (place - under)
    totals = np.bincount(under, weights - above, nodes.size + 1)
    return np.asarray(totals + np.bincount(under + 1, above, nodes.size + 1), float)[:-1]
