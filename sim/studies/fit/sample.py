"""A log's auctions, or some of them, and what a mechanism would do there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import BLOCK, Bools, Floats, Ints, blocks
from rcpsim.sim.studies.fit.law import LogLaw
from rcpsim.sim.studies.fit.outcomes import Outcomes
from rcpsim.sim.studies.fit.tally import Tally

ALPHA = 0.1
MOST_BUYERS = 5
# Under this, a buyer's IC turns on whether one or two of its auctions happen to pay the reserve.
FEWEST_WINS = 20


@dataclass(frozen=True, eq=False)
class Buyer:
    """A bidder's wins with no reserve, and the bids as they would be had it scaled its own."""

    code: int
    wins: float
    value_won: float
    winning: Tally
    beaten: Tally
    lowered: LogLaw
    raised: LogLaw

    def temptation(self, mechanism: Mechanism) -> float:
        """1 less its IC metric, were no auction skipped."""
        low, high = (self._utility(reserve_law(mechanism, b)) for b in (self.lowered, self.raised))
        return max(low - high, 0.0) / (2 * ALPHA * self.value_won)

    def _utility(self, law: ReserveLaw) -> float:
        return self.winning.excess(law.price, law.noise) - self.beaten.excess(law.price, law.noise)


class Sample:
    """All of a log's auctions, or those that `kept` marks. Nothing here sees the others.

    With `kept` come the `chunks` that hold those auctions' bids, so that folds can share them.
    """

    def __init__(
        self, outcomes: Outcomes, kept: Bools | None = None, chunks: Sequence[Floats] = ()
    ) -> None:
        self._outcomes, self._log, self._kept = outcomes, outcomes.log, kept
        self._own = slice(None) if kept is None else kept
        self.sight = outcomes.sight
        self.auctions = self._log.auctions if kept is None else int(np.count_nonzero(kept))
        self.bids = self._counted(*([self._log.amounts] if kept is None else chunks))
        self.law = LogLaw(self.auctions, self.bids, [(1, self.bids)], self.sight)

    @cached_property
    def highest(self) -> Tally:
        return self._paying(self._outcomes.highest, self._own)

    @cached_property
    def second(self) -> Tally:
        return self._paying(self._outcomes.second, self._own)

    @cached_property
    def baseline(self) -> float:
        """The revenue per auction as it was logged."""
        return float(self._outcomes.earned[self._own].mean())

    @cached_property
    def _replayed(self) -> float:
        return float(self._outcomes.replayed[self._own].mean())

    def _counted(self, *chunks: Floats) -> Tally:
        """Bids, each with those that it stands for under higher floors."""
        weights = self.sight.weights(np.concatenate(chunks)) if self.sight.steps else None
        return Tally(*chunks, weights=weights)

    def _paying(self, by_auction: Floats, auctions: Ints | Bools | slice) -> Tally:
        amounts = by_auction[auctions]
        return Tally(amounts, weights=self._outcomes.worth(amounts, auctions))

    @cached_property
    def _unit(self) -> float:
        return 1.0 if self._log.unit is None else float(self._log.unit[self._own].mean())

    def sale(self, price: float) -> float:
        """What one sale at `price` adds to the revenue per auction."""
        seen = None if self.sight.raises_only else self.sight.weights(np.array([price]))
        return price * self._unit * (1.0 if seen is None else float(seen[0])) / self.auctions

    def revenue(self, law: ReserveLaw) -> float:
        """The expected revenue per auction. A skipped auction keeps its logged floor."""
        price, noise = law.price, law.noise
        posted = self.second.excess(price, noise) + self.highest.reserve_met(price, noise)
        return self.baseline + (1 - law.skip_rate) * (posted / self.auctions - self._replayed)

    def revenues(self, reserves: Floats) -> Floats:
        """The revenue per auction at each of many fixed `reserves`, which must rise."""
        sold, _ = self.highest.reaching(reserves)
        contested, paid = self.second.reaching(reserves)
        posted = (paid + reserves * (sold - contested)) / self.auctions
        return posted + (self.baseline - self._replayed)

    def reserves_to_draw(self, price: float) -> Floats:
        """Reserves up to where few auctions sell: evenly spaced, and either side of some bids."""
        bids, lowest = self.highest.landmarks(np.linspace(0, 0.99, 60)), self.sight.lowest
        even = np.linspace(lowest, max(bids[-1], lowest), 100)
        reserves = np.unique(np.r_[price, bids, bids * (1 + 1e-9), even])
        return reserves[reserves >= lowest]

    def ranking(self) -> Iterator[tuple[int, Ints, Floats]]:
        """The bidders who win anything of value, most wins first.

        Each comes as its code, the auctions that it leads, and its chance of winning each.
        """
        auction, bidder, share = self._outcomes.led, self._outcomes.leader, self._outcomes.share
        if self._kept is not None:
            kept = self._kept[auction]
            auction, bidder, share = auction[kept], bidder[kept], share[kept]
        wins = np.bincount(bidder, share).round(6)
        value = np.bincount(bidder, share * self._outcomes.highest[auction])
        winners = value.nonzero()[0]
        for code in winners[np.lexsort((-value[winners], -wins[winners]))]:
            own = (bidder == code).nonzero()[0]
            yield int(code), auction[own], share[own]

    @cached_property
    def buyers(self) -> list[Buyer]:
        """Those whose IC counts: the largest, and the next few if they win often enough."""
        largest = [
            (code, led, share)
            for place, (code, led, share) in enumerate(islice(self.ranking(), MOST_BUYERS))
            if place == 0 or _wins(share) >= FEWEST_WINS
        ]
        # The bids of each of them, and then of all others. The spare place is for nameless bids.
        places = np.full(len(self._log.bidder_names) + 1, len(largest), np.int8)
        places[[code for code, _, _ in largest]] = range(len(largest))
        owner = places.take(self._log.bidder)
        if self._kept is not None:
            owner[~self._kept.take(self._log.auction)] = -1
        chunks = split(self._log.amounts, owner, len(largest) + 1)
        buyers = []
        for place, (code, led, share) in enumerate(largest):
            winning = self._paying(self._outcomes.highest, led)
            beaten = self._paying(self._outcomes.second, led)
            laws = self._shaded(chunks[place], chunks[:place] + chunks[place + 1 :])
            value = winning.total(share * winning.amounts)
            buyers.append(Buyer(code, _wins(share), value, winning, beaten, *laws))
        return buyers

    def _shaded(self, own: Floats, rivals: list[Floats]) -> tuple[LogLaw, LogLaw]:
        logged, weights = Tally(own), self._counted(own, *rivals).weights

        def scaled(factor: float) -> LogLaw:
            bids = own * factor
            parts = [(1, self.bids), (-1, logged), (1, Tally(bids))]
            return LogLaw(self.auctions, Tally(bids, *rivals, weights=weights), parts, self.sight)

        return scaled(1 - ALPHA), scaled(1 + ALPHA)


def split(amounts: Floats, part: NDArray[np.int8], count: int) -> list[Floats]:
    """The `amounts` whose `part` is 0, those whose part is 1, and so on up to `count`."""
    chunks = []
    for mask in (part == number for number in range(count)):
        chunk, filled = np.empty(np.count_nonzero(mask)), 0
        # amounts[mask] is slower on a mask this irregular.
        for block in blocks(amounts.size, 4 * BLOCK):
            found = mask[block].nonzero()[0]
            amounts[block].take(found, out=chunk[filled : filled + found.size], mode="clip")
            filled += found.size
        chunks.append(chunk)
    return chunks


def _wins(share: Floats) -> float:
    return round(float(share.sum()), 6)  # Thirds of a win must add up to whole ones.
