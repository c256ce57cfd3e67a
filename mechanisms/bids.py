"""The past bids that a mechanism is fitted on."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcpsim.mechanisms.auction import NO_BID, top_two
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.selection import ranked
from rcpsim.mechanisms.support.arrays import Floats, blocks, read_only
from rcpsim.mechanisms.support.errors import InputError

# Sorting costs about _SORT selections, each of which also has a fixed cost of _OVERHEAD bids.
_SORT, _OVERHEAD = 14, 7000


class NoOutcomes(InputError):
    """A mechanism asked for past reserves or payments where only bids are replayed."""


class Outcomes:
    """What one stage's auctions ended in, filled in as they are held."""

    def __init__(self, auctions: int, reserves_each: int) -> None:
        self.reserves = np.empty((reserves_each, auctions))
        """One row if all bidders met the same reserves, and else a row for each."""
        self.payments = np.empty(auctions)
        self.winner = np.empty(auctions, np.int16)


class PastBids:
    """All bids of one or more stages, those under the reserve included. Every array is read-only.

    Each argument is a stage's bids, of shape (auctions, bidders), with NaN for an absent bidder.
    """

    _outcomes: Sequence[Outcomes] = ()
    _readers = 0
    """How many markets made these same bids, and so may each ask for an order statistic."""

    def __init__(self, *stages: ArrayLike) -> None:
        arrays = [np.asarray(stage, dtype=np.float64) for stage in stages]
        if not arrays or any(array.ndim != 2 or not array.size for array in arrays):
            raise InputError("past bids must be arrays of shape (auctions, bidders)")
        # A row for each bidder is how the market stores them, so for it this copies nothing.
        self._stages = [read_only(np.ascontiguousarray(array.T)) for array in arrays]
        self.auctions: int = sum(len(array) for array in arrays)
        self.bidders: int = arrays[0].shape[1]

    @cached_property
    def matrix(self) -> Floats:
        """Shape (auctions, bidders), oldest auction first, with NaN for an absent bidder."""
        stages = self._stages
        return (stages[0] if len(stages) == 1 else read_only(np.hstack(stages))).T

    @cached_property
    def amounts(self) -> Floats:
        """Every bid that was made, in one flat array."""
        return read_only(np.concatenate([chunk[~np.isnan(chunk)] for chunk in self._chunks]))

    @property
    def highest(self) -> Floats:
        """The highest bid of each auction that had a bid."""
        return self._top_two[0]

    @property
    def second(self) -> Floats:
        """The second bid of the same auctions as `highest`, and 0 where there was only one."""
        return self._top_two[1]

    @cached_property
    def reserves(self) -> Floats:
        """The reserve of each auction of `matrix`. Of personal ones, these bidders' mean."""
        return read_only(np.concatenate([self._reserves_in(stage) for stage in self._held()]))

    @cached_property
    def payments(self) -> Floats:
        """What these bidders paid in each auction of `matrix`: 0 if none of them won."""
        return read_only(np.concatenate([self._payments_in(stage) for stage in self._held()]))

    def _held(self) -> Sequence[Outcomes]:
        if not self._outcomes:
            raise NoOutcomes(
                "the mechanism learns from past reserves and payments, which exist only where "
                "the stages are played in turn, as in `run`"
            )
        return self._outcomes

    def _reserves_in(self, stage: Outcomes) -> Floats:
        return np.asarray(stage.reserves.mean(axis=0))

    def _payments_in(self, stage: Outcomes) -> Floats:
        return stage.payments

    @property
    def _chunks(self) -> Sequence[Floats]:
        """Every bid and NaN, as flat views: what the built-in mechanisms use to save memory."""
        return [stage.ravel() for stage in self._stages]

    @cached_property
    def _top_two(self) -> tuple[Floats, Floats]:
        found, filled = np.empty((2, self.auctions)), 0
        for stage in self._stages:
            for block in blocks(stage.shape[1]):
                kept = with_bids(*top_two(stage[:, block])[:2])
                found[:, filled : filled + kept[0].size] = kept
                filled += kept[0].size
        return read_only(found[0, :filled]), read_only(found[1, :filled])

    @cached_property
    def _rising(self) -> Floats:
        """Every bid, sorted."""
        rising = np.concatenate(self._chunks)
        rising.sort()
        return rising[: rising.searchsorted(np.inf)]

    def _ranked(self, rank: int) -> float:
        """The (rank + 1)-th highest bid, or NaN if there are not that many."""
        size = self.auctions * self.bidders
        if self._readers * (size + _OVERHEAD) < _SORT * size or self._readers < 2:
            return ranked(self._chunks, rank)
        return float(self._rising[-1 - rank]) if rank < self._rising.size else math.nan

    def _with_noise(self, noise: Noise, rng: np.random.Generator) -> "PastBids":
        """These bids, with a fresh draw added to each."""
        noisy = [np.empty_like(stage) for stage in self._stages]
        for chunk, out in zip(self._chunks, map(np.ravel, noisy), strict=True):
            for block in blocks(chunk.size):
                np.add(chunk[block], noise.draw(out[block].size, rng), out=out[block])
        return PastBids(*(stage.T for stage in noisy))


def with_bids(highest: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Of the auctions that had a bid, with 0 for a missing second."""
    if highest.min() == NO_BID:
        highest, second = highest[kept := highest != NO_BID], second[kept]
    return highest, np.maximum(second, 0.0)


def joined(stages: Sequence[PastBids], outcomes: Sequence[Outcomes] = ()) -> PastBids:
    """The bids of all `stages`. One stage is passed on as it is, with what it has worked out."""
    if len(stages) == 1 and not outcomes:
        return stages[0]
    bids = PastBids(*(rows.T for stage in stages for rows in stage._stages))
    bids._outcomes = list(outcomes)
    return bids
