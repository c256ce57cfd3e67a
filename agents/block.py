"""A block of auctions, as the bidders fill it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rcpsim.agents.values.source import Drawn
from rcpsim.mechanisms.auction import Ranking
from rcpsim.mechanisms.support.arrays import Floats


class Block:
    """Each bidder's values, and room for the `bids`, of shape (bidders, auctions).

    Markets whose bidders bid alike under any reserve share one, with all that is worked out here.
    """

    def __init__(self, drawn: Sequence[Drawn], bids: Floats) -> None:
        self.drawn, self.bids, self.size = drawn, bids, bids.shape[1]
        self.bid_totals: list[float | None] = [None] * len(drawn)
        """The sum of each bidder's bids, once they are in."""
        self.ranking: Ranking | None = None
        """That of all the bids, if it is the same in every market."""
        self._values_led: dict[int, Floats] = {}

    @cached_property
    def highest_total(self) -> float:
        """The sum of each auction's highest bid."""
        highest = self.ranking.highest if self.ranking else np.fmax.reduce(self.bids)
        return float(np.add.reduce(np.fmax(highest, 0.0)))

    def values_led(self, row: int, ranking: Ranking) -> Floats:
        """That bidder's values in the auctions that it leads."""
        if ranking is self.ranking and row in self._values_led:
            return self._values_led[row]
        values = self.drawn[row].spread.take(ranking.led_by(row)[0])
        if ranking is self.ranking:
            self._values_led[row] = values
        return values
