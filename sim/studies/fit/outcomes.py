"""How each auction of a log ends, and what a reserve would add to it."""

from dataclasses import dataclass, field, replace

import numpy as np

from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import BLOCK, Bools, Floats, Ints, blocks
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit import payoffs
from rcpsim.sim.studies.fit.floors import Sight


@dataclass(frozen=True, eq=False)
class Outcomes:
    """How a log's auctions end at second price, with no new reserve.

    `highest` and `second` have an entry an auction, and are 0 where there is no such bid.
    The next three have an entry for each named bidder who bids highest in an auction: `led` is the
    auction, `leader` the bidder, and `share` its chance of winning, which is under 1 in a tie.

    Amounts are multiples of the log's `unit`, if it has one. Only revenue is in money.
    """

    log: BidLog
    highest: Floats
    second: Floats
    led: Ints
    leader: Ints
    share: Floats
    earned: Floats
    """Each auction's revenue as it was logged."""
    replayed: Floats
    """What these amounts earn under the logged floors. It is `earned`, unless they are values."""
    sight: Sight = field(default_factory=Sight)

    @classmethod
    def of(cls, log: BidLog) -> "Outcomes":
        """The outcomes of the log's amounts as they stand, whatever its floors."""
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
        earned = second if log.unit is None else second * log.unit
        return cls(log, highest, second, led, leader, 1 / leaders[led], earned, earned)

    def under_floors(self, sight: Sight) -> "Outcomes":
        """These outcomes, had each auction its logged floor."""
        if (floor := self.log.floor) is None:
            return self
        paid = np.maximum(self.second, floor) * (self.highest >= floor)
        earned = paid if self.log.unit is None else paid * self.log.unit
        if self.log.paid is not None and not self.log.floor_hides and self.log.pricing == "second":
            # Each bidder may have had a floor of its own, which only the price reflects.
            earned = np.where(np.isnan(self.log.paid), earned, self.log.paid)
        # A floor that stays sets the price just as a second bid would.
        second = paid if sight.raises_only else self.second
        return replace(self, second=second, earned=earned, replayed=earned, sight=sight)

    def of_winners(self) -> "Outcomes":
        """These outcomes, for a mechanism that learns from each auction's highest bid alone."""
        auction = np.unique(self.log.auction)
        bidder = np.full(self.log.auctions, -1)
        bidder[self.led] = self.leader
        amounts = self.highest[auction]
        return replace(
            self, log=replace(self.log, amounts=amounts, auction=auction, bidder=bidder[auction])
        )

    def worth(self, amounts: Floats, auctions: Ints | Bools | slice) -> Floats | None:
        """What a unit paid by each of the `amounts` of these `auctions` counts for, if not 1.

        Under random floors, an amount that was seen stands in for its like that were hidden.
        """
        unit = None if self.log.unit is None else self.log.unit[auctions]
        seen = None if self.sight.raises_only else self.sight.weights(amounts)
        return unit if seen is None else seen if unit is None else unit * seen

    def lifts(self, auctions: Ints | slice, law: ReserveLaw) -> Floats:
        """The expected revenue of each of the `auctions` under `law`, less that under its floor."""
        second, highest = self.second[auctions], self.highest[auctions]
        before = second if self.replayed is self.second else self.replayed[auctions]
        lifts = -before
        for bids, payoff in ((second, payoffs.excess), (highest, payoffs.reserve_met)):
            paid, worth = payoff(bids, law.price, law.noise), self.worth(bids, auctions)
            lifts += paid if worth is None else paid * worth
        # Where the reserve changes nothing, rounding error mustn't add up to a sure gain or loss.
        lifts *= np.abs(lifts) > 1e-12 * before
        return np.asarray((1 - law.skip_rate) * lifts)
