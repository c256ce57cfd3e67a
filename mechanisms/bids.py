"""The past bids that a mechanism is fitted on."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rcpsim.mechanisms.auction import NO_BID, top_two
from rcpsim.mechanisms.support.arrays import Floats, blocks, read_only
from rcpsim.mechanisms.support.errors import InputError


class PastBids:
    """All bids of one or more stages, those under the reserve included. Every array is read-only.

    Each argument is a stage's bids, of shape (auctions, bidders), with NaN for an absent bidder.
    """

    def __init__(self, *stages: ArrayLike) -> None:
        arrays = [np.asarray(stage, dtype=np.float64) for stage in stages]
        if not arrays or any(array.ndim != 2 or not array.size for array in arrays):
            raise InputError("past bids must be arrays of shape (auctions, bidders)")
        # A row for each bidder is how the market stores them, so for it this copies nothing.
        self._stages = [read_only(np.ascontiguousarray(array.T)) for array in arrays]
        self.auctions: int = sum(len(array) for array in arrays)
        self.bidders: int = arrays[0].shape[1]

    @property
    def _chunks(self) -> Sequence[Floats]:
        """Every bid and NaN, as flat views: what the built-in mechanisms use to save memory."""
        return [stage.ravel() for stage in self._stages]

    @cached_property
    def matrix(self) -> Floats:
        """Shape (auctions, bidders), oldest auction first, with NaN for an absent bidder."""
        stages = self._stages
        return (stages[0] if len(stages) == 1 else read_only(np.hstack(stages))).T

    @cached_property
    def amounts(self) -> Floats:
        """Every bid that was made, in one flat array."""
        return read_only(np.concatenate([chunk[~np.isnan(chunk)] for chunk in self._chunks]))

    @cached_property
    def highest(self) -> Floats:
        """The highest bid of each auction that had a bid."""
        return self._order_statistic(0)

    @cached_property
    def second(self) -> Floats:
        """The second bid of the same auctions as `highest`, and 0 where there was only one."""
        return self._order_statistic(1)

    def _order_statistic(self, place: int) -> Floats:
        found, filled = np.empty(self.auctions), 0
        for stage in self._stages:
            for block in blocks(stage.shape[1]):
                top = top_two(stage[:, block])[:2]
                kept = top[place][top[0] != NO_BID]
                np.maximum(kept, 0, out=found[filled : filled + kept.size])
                filled += kept.size
        return read_only(found[:filled])
