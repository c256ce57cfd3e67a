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
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.law import LogLaw
from rcpsim.sim.studies.fit.tally import Tally

ALPHA = 0.1
MOST_BUYERS = 5
# Under this, a buyer's IC turns on whether one or two of its auctions happen to pay the reserve.
FEWEST_WINS = 20


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How a log's auctions end with no reserve.

    `highest` and `second` have an entry an auction, and are 0 where there is no such bid.
    The rest have an entry for each named bidder who bids highest in an auction: `led` is the
    auction, `leader` the bidder, and `share` its chance of winning, which is under 1 in a tie.
    """

    log: BidLog
    highest: Floats
    second: Floats
    led: Ints
    leader: Ints
    share: Floats

    @classmethod
    def of(cls, log: BidLog) -> "Outcomes":
        highest, second = np.zeros((2, log.auctions))
        np.maximum.at(highest, log.auction, log.amounts)
        found = [np.zeros(0, np.intp)]
        for block in blocks(log.amounts.size, 4 * BLOCK):
            amounts, auction = log.amounts[block], log.auction[block]
            leads = amounts == highest.take(auction)
            np.maximum.at(second, auction, amounts * ~leads)
            found.append(leads.nonzero()[0] + block.start)
        leading = np.concatenate(found)
        led, leader = log.auction[leading], log.bidder[leading]
        leaders = np.bincount(led, minlength=log.auctions)
        np.copyto(second, highest, where=leaders > 1)
        if not (named := leader >= 0).all():
            led, leader = led[named], leader[named]
        return cls(log, highest, second, led, leader, 1 / leaders[led])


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
        self.auctions = self._log.auctions if kept is None else int(np.count_nonzero(kept))
        chunks = [self._log.amounts] if kept is None else chunks
        self.bids = Tally(*chunks)
        self.law = LogLaw(self.auctions, chunks, [(1, self.bids)])

    @cached_property
    def highest(self) -> Tally:
        return self._tally(self._outcomes.highest)

    @cached_property
    def second(self) -> Tally:
        return self._tally(self._outcomes.second)

    @cached_property
    def baseline(self) -> float:
        """The revenue per auction with no reserve."""
        return float(self.second.amounts.mean())

    def _tally(self, by_auction: Floats) -> Tally:
        return Tally(by_auction if self._kept is None else by_auction[self._kept])

    def revenue(self, law: ReserveLaw) -> float:
        """The expected revenue per auction."""
        price, noise = law.price, law.noise
        posted = self.second.excess(price, noise) + self.highest.reserve_met(price, noise)
        return self.baseline + (1 - law.skip_rate) * (posted / self.auctions - self.baseline)

    def revenues(self, reserves: Floats) -> Floats:
        """The revenue per auction at each of many fixed `reserves`, which must rise."""
        sold, _ = self.highest.reaching(reserves)
        contested, paid = self.second.reaching(reserves)
        return (paid + reserves * (sold - contested)) / self.auctions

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
            winning, beaten = self._outcomes.highest[led], self._outcomes.second[led]
            laws = self._shaded(chunks[place], chunks[:place] + chunks[place + 1 :])
            value = float((share * winning).sum())
            buyers.append(Buyer(code, _wins(share), value, Tally(winning), Tally(beaten), *laws))
        return buyers

    def _shaded(self, own: Floats, rivals: list[Floats]) -> tuple[LogLaw, LogLaw]:
        others = [(1, self.bids), (-1, Tally(own))]
        lowered, raised = (
            LogLaw(self.auctions, [scaled, *rivals], [*others, (1, Tally(scaled))])
            for scaled in (own * (1 - ALPHA), own * (1 + ALPHA))
        )
        return lowered, raised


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
