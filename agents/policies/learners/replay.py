"""Replaying past stages with one bidder's factor changed."""

from collections.abc import Iterator, Sequence

import numpy as np

from rcpsim.agents.policies.base import Seat
from rcpsim.agents.rules.rehearsal import Stage
from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.auction import Sales, sell
from rcpsim.mechanisms.bids import Outcomes, joined
from rcpsim.mechanisms.budgets import sell_within_budgets
from rcpsim.mechanisms.posting import PriceSetter
from rcpsim.mechanisms.support.arrays import Floats, blocks
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.rewinding import Rewinding

# The most fits that a mechanism with a memory gets to settle.
MOST_ROUNDS = 100
# The fits in which a price settles, when it in turn decides how long a budget lasts.
_BUDGET_ROUNDS = 3
_PURPOSES = ("fit", "reserves", "skips")


class PastStage:
    """A stage's bids, of shape (bidders, auctions), with the values of the bidder in `seat`."""

    def __init__(self, amounts: Floats, seat: Seat, mechanism: Mechanism) -> None:
        self.amounts, self._row, self._budget = amounts, seat.column, seat.budget
        self._rules, self._values = mechanism._market_rules, amounts[seat.column]
        self._stage = Stage(amounts)

    def bids(self, factor: float | Floats) -> Floats:
        """All bids, had it bid that factor, or one for each auction."""
        bids = self.amounts.copy()
        bids[self._row] *= factor
        return bids

    def sell(self, bids: Floats, reserves: Floats) -> Sales:
        """Hold the auctions again. Its budget caps its `bids` in place."""
        # Multiples of the golden ratio split ties evenly, and alike for every factor.
        luck = np.arange(self._values.size) * 0.6180339887498949 % 1
        if self._budget is None:
            return sell(bids, reserves, luck.take, self._rules)
        left = np.array([self._budget * luck.size])
        return sell_within_budgets(bids, reserves, luck, self._rules, np.array([self._row]), left)[
            0
        ]

    def utility(self, factor: float, reserves: Floats) -> float:
        if self._budget is not None:
            sales = self.sell(self.bids(factor), reserves)
            gains = self._values - sales.price
            return float(gains[sales.winner == self._row].sum() / gains.size)
        return self._stage.utility(self._row, factor * self._values, reserves, self._rules)


class Replay:
    """What other factors would have taught and earned. All meet the same random draws.

    `seller` has no price yet, so its first fit isn't smoothed. With `held`, each stage's auctions
    are held again before it is fitted on them, for a budget or a mechanism that reads payments.
    """

    def __init__(
        self, seller: PriceSetter, stages: Sequence[PastStage], held: bool, rng: np.random.Generator
    ) -> None:
        self._seller, self._stages, self._held = seller, list(stages), held
        self._stream = Rewinding.seeded_by(rng, _PURPOSES)

    def settled(self, factor: float, rounds: int) -> Iterator[tuple[Floats, PriceSetter]]:
        """The reserves that each stage teaches in `rounds` fits, with the seller as it then is."""
        seller = self._seller.copy()
        self._rewind()
        # A mechanism's memory carries over from stage to stage, so it needs to settle only once.
        for number, stage in enumerate(self._stages):
            for _ in range(1 if number else rounds):
                self._teach(seller, stage, factor)
            yield self._posted(seller, stage), seller

    def on_the_way(
        self, sellers: Sequence[PriceSetter], old: float, new: float, window: int
    ) -> Iterator[list[Floats]]:
        """The reserves after 1, 2, ... stages of the `new` factor, from those settled `sellers`.

        A stage stands for the whole window: its last auctions are those with new bids.
        """
        sellers = [seller.copy() for seller in sellers]
        size, filled = self._stages[0].amounts.shape[1], 0
        while True:
            filled = min(filled + 1, window)
            factors = np.where(np.arange(size) < size * (1 - filled / window), old, new)
            self._rewind()
            taught = []
            for seller, stage in zip(sellers, self._stages, strict=True):
                self._teach(seller, stage, factors)
                taught.append(self._posted(seller, stage))
            yield taught

    def utility(self, factor: float, reserves: Sequence[Floats]) -> float:
        """The mean utility per auction of `factor` under those reserves."""
        # Each stage meets what another taught: a price fitted to a few bids flatters those bids.
        total = sum(
            stage.utility(factor, reserves[number - 1]) for number, stage in enumerate(self._stages)
        )
        return total / len(self._stages)

    def rounds_to_settle(self, factor: float) -> int:
        """The fits after which the price has made all but 2% of its response to `factor`."""
        part = self._seller.parts[0]
        if is_builtin(part) and not part._remembers:
            return _BUDGET_ROUNDS if self._held else 1
        seller, prices = self._seller.copy(), np.empty(MOST_ROUNDS)
        for number in range(MOST_ROUNDS):
            self._rewind()  # With the same draws, only a memory can change the price.
            self._teach(seller, self._stages[-1], factor)
            prices[number] = seller.mean_price
        gaps = np.abs(prices - prices[-1])
        unsettled = (gaps > max(0.02 * gaps.max(), 1e-9 * prices[-1])).nonzero()[0]
        return int(unsettled[-1]) + 2 if unsettled.size else 1

    def _rewind(self) -> None:
        self._fit_rng, *self._posting_rngs = map(self._stream, _PURPOSES)

    def _teach(self, seller: PriceSetter, stage: PastStage, factor: float | Floats) -> None:
        bids, outcomes = stage.bids(factor), []
        if self._held:
            reserves = self._posted(seller, stage)
            sales, kept = stage.sell(bids, reserves), Outcomes(0, 0)
            kept.reserves, kept.payments = np.atleast_2d(reserves), sales.price
            kept.winner = sales.winner
            outcomes.append(kept)
        seller.learn(joined([PastBids(bids.T)], outcomes), self._fit_rng)

    def _posted(self, seller: PriceSetter, stage: PastStage) -> Floats:
        sizes = (block.stop - block.start for block in blocks(stage.amounts.shape[1]))
        return np.concatenate([seller.post(size, *self._posting_rngs) for size in sizes], axis=-1)
