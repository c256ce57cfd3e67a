"""Replaying past stages with one bidder's factor changed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids, posting
from rcpsim.mechanisms.auction import Rivals
from rcpsim.mechanisms.support.arrays import Floats, blocks
from rcpsim.mechanisms.support.component import is_builtin, own_copy
from rcpsim.mechanisms.support.rewinding import Rewinding

# The most fits that a mechanism with a memory gets to settle.
MOST_ROUNDS = 100
_PURPOSES = ("fit", "reserves", "skips")


class PastStage:
    """A stage's bids, of shape (bidders, auctions), with one bidder's values in its `row`."""

    def __init__(self, amounts: Floats, row: int) -> None:
        self.amounts, self._row = amounts, row
        self.values = amounts[row]

    @cached_property
    def rivals(self) -> Rivals:
        return Rivals.of(self.amounts, self._row)

    def bids(self, factor: float) -> PastBids:
        """What the seller would have seen."""
        bids = self.amounts.copy()
        bids[self._row] *= factor
        return PastBids(bids.T)

    def utility(self, factor: float, reserves: Floats) -> float:
        return self.rivals.utility(self.values, factor * self.values, reserves)


class Replay:
    """What other factors would have taught and earned. All meet the same random draws."""

    def __init__(
        self, mechanism: Mechanism, stages: Sequence[PastStage], rng: np.random.Generator
    ) -> None:
        self._mechanism, self._stages = mechanism, list(stages)
        seeds = dict(zip(_PURPOSES, rng.integers(2**63, size=3), strict=True))
        self._stream = Rewinding(lambda use: np.random.Generator(np.random.SFC64(seeds[use])))

    def reserves(self, factor: float, rounds: int) -> list[Floats]:
        """The reserves that each stage teaches in `rounds` fits, had the bidder bid `factor`."""
        mechanism, taught = own_copy(self._mechanism), []
        fit_rng, *rngs = map(self._stream, _PURPOSES)
        # A mechanism's memory carries over from stage to stage, so it needs to settle only once.
        for number, stage in enumerate(self._stages):
            bids = stage.bids(factor)
            for _ in range(1 if number else rounds):
                price = posting.fit_price(mechanism, bids, fit_rng)
            sizes = (block.stop - block.start for block in blocks(bids.auctions))
            posted = [posting.post_reserves(mechanism, price, size, *rngs) for size in sizes]
            taught.append(np.concatenate(posted))
        return taught

    def utility(self, factor: float, reserves: Sequence[Floats]) -> float:
        """The mean utility per auction of `factor` under those reserves."""
        # Each stage meets what another taught: a price fitted to a few bids flatters those bids.
        total = sum(
            stage.utility(factor, reserves[number - 1]) for number, stage in enumerate(self._stages)
        )
        return total / len(self._stages)

    def rounds_to_settle(self, factor: float) -> int:
        """The fits after which the price has made all but 2% of its response to `factor`."""
        if is_builtin(self._mechanism):
            return 1
        mechanism, bids = own_copy(self._mechanism), self._stages[-1].bids(factor)
        prices = np.empty(MOST_ROUNDS)
        for number in range(MOST_ROUNDS):
            # With the same draws, only a memory can change the price.
            prices[number] = posting.fit_price(mechanism, bids, self._stream("fit"))
        gaps = np.abs(prices - prices[-1])
        unsettled = (gaps > max(0.02 * gaps.max(), 1e-9 * prices[-1])).nonzero()[0]
        return int(unsettled[-1]) + 2 if unsettled.size else 1
