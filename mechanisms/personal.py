"""The bids that a personal reserve is fitted on: the bidder's own, or its rivals'."""

import bisect
import math
from functools import cached_property

import numpy as np

from rcpsim.mechanisms.auction import NO_BID
from rcpsim.mechanisms.bids import Outcomes, PastBids, with_bids
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats, read_only


class OwnBids(PastBids):
    """One bidder's part of `whole`."""

    def __init__(self, whole: PastBids, row: int) -> None:
        super().__init__(*(stage[row : row + 1].T for stage in whole._stages))
        self._row, self._outcomes = row, whole._outcomes

    def _reserves_in(self, stage: Outcomes) -> Floats:
        return np.asarray(stage.reserves[self._row % len(stage.reserves)])

    def _payments_in(self, stage: Outcomes) -> Floats:
        return np.asarray(stage.payments * (stage.winner == self._row))


class Rivalry:
    """What is worked out once, so that fitting on every bidder's rivals takes linear time."""

    def __init__(self, whole: PastBids) -> None:
        self.whole = whole
        self._noisy: Rivalry | None = None

    @cached_property
    def top_three(self) -> tuple[Floats, Floats, Floats]:
        """Each auction's three highest bids, with NO_BID for a missing one."""
        first, second, third = np.full((3, self.whole.auctions), NO_BID)
        for row in self.whole.matrix.T:
            np.fmax(third, np.minimum(second, row), out=third)
            np.fmax(second, np.minimum(first, row), out=second)
            np.fmax(first, row, out=first)
        return first, second, third

    def with_noise(self, noise: Noise, rng: np.random.Generator) -> "Rivalry":
        """The same with noise on the bids. All bidders' prices are fitted on the same draws."""
        self._noisy = self._noisy or Rivalry(self.whole._with_noise(noise, rng))
        return self._noisy


class RivalBids(PastBids):
    """All bids but one bidder's. Only a plug-in that asks for them all makes it copy them."""

    def __init__(self, rivalry: Rivalry, row: int) -> None:
        self._rivalry, self._whole, self._row = rivalry, rivalry.whole, row
        self.auctions, self.bidders = self._whole.auctions, self._whole.bidders - 1
        self._outcomes = self._whole._outcomes

    @cached_property
    def _stages(self) -> list[Floats]:  # type: ignore[override]
        return [read_only(np.delete(stage, self._row, axis=0)) for stage in self._whole._stages]

    @cached_property
    def _top_two(self) -> tuple[Floats, Floats]:
        own, (first, second, third) = self._whole.matrix[:, self._row], self._rivalry.top_three
        top = with_bids(
            np.where(own == first, second, first), np.where(own >= second, third, second)
        )
        return read_only(top[0]), read_only(top[1])

    def _ranked(self, rank: int) -> float:
        rising, own = self._whole._rising, OwnBids(self._whole, self._row)._rising

        def rivals_reaching(place: int) -> int:
            amount = rising[-1 - place]
            return int(
                rising.size - rising.searchsorted(amount) - own.size + own.searchsorted(amount)
            )

        place = bisect.bisect_right(range(rising.size), rank, key=rivals_reaching)
        return float(rising[-1 - place]) if place < rising.size else math.nan

    def _with_noise(self, noise: Noise, rng: np.random.Generator) -> PastBids:
        return RivalBids(self._rivalry.with_noise(noise, rng), self._row)

    def _reserves_in(self, stage: Outcomes) -> Floats:
        rows = stage.reserves
        return np.asarray((np.delete(rows, self._row, 0) if len(rows) > 1 else rows).mean(axis=0))

    def _payments_in(self, stage: Outcomes) -> Floats:
        return np.asarray(stage.payments * (stage.winner != self._row))
