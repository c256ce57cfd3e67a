"""What a log can show about a reserve. At second price, its bids are replayed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import Bools, Floats, Ints
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.candidates import clearing_settings, quantile_settings
from rcpsim.sim.studies.fit.doubts import Doubt, cut_off
from rcpsim.sim.studies.fit.floors import FEWEST_AUCTIONS, Sight, bids_ignore, follows, levels
from rcpsim.sim.studies.fit.outcomes import Outcomes
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.sample import Sample, split

FEWEST_TO_MODEL = 200


class Evidence:
    """The settings that a log supports, the samples to choose among them, and their lifts."""

    method = "replay"
    fewest = FEWEST_AUCTIONS
    """How many auctions it takes to judge a reserve."""
    fewest_in_a_period = 1

    def __init__(self, log: BidLog, plan: Plan) -> None:
        """`log` is one that `counting` gave."""
        self.log, self.plan, self.doubts = log, plan, list[Doubt]()
        self.outcomes = self._read()
        self.whole = self._sample(None)

    def _read(self) -> Outcomes:
        log, outcomes, sight = self.log, Outcomes.of(self.log), Sight()
        if log.floor is not None and log.floor_hides:
            level = levels(log.floor)
            random = bool(level.any()) and not follows(level, traits(log))
            random = random and bids_ignore(log.floor, level, outcomes.highest, outcomes.second)
            sight = Sight.under(log.floor, raises_only=not random)
        if log.shows == "winner only":
            self.doubts.append(Doubt.LONE)
        elif log.floor is None and np.mean(outcomes.second <= 0) > 0.05 and cut_off(log.amounts):
            self.doubts.append(Doubt.CUT_OFF)
        outcomes = outcomes.under_floors(sight)
        return outcomes.of_winners() if self._by_winners else outcomes

    @property
    def _by_winners(self) -> bool:
        """A lambda counts every bid, so a search of the top two bids goes by the highest."""
        return self.log.shows in ("top two", "winner and price") and not self.plan.setting

    def _sample(self, kept: Bools | None) -> Sample:
        return Sample(self.outcomes, kept)

    def samples(self, fold_of: NDArray[np.int8], uses: Sequence[list[int]]) -> Iterator[Sample]:
        """A sample for each list of folds in `uses`. `fold_of` gives each auction's fold."""
        log = self.outcomes.log
        chunks = split(log.amounts, fold_of.take(log.auction), int(fold_of.max()) + 1)
        for folds in uses:
            yield Sample(self.outcomes, in_folds(fold_of, folds), [chunks[at] for at in folds])

    def settings(self, sample: Sample) -> list[Mechanism]:
        """The settings to search."""
        if self._by_winners:
            return quantile_settings(sample)
        found = clearing_settings(sample, self.plan.noise)
        if self.plan.one_price:
            return [each for each in found if reserve_law(each, sample.law).noise is None]
        return found

    def lifts(self, auctions: Ints, law: ReserveLaw) -> Floats:
        """A figure for each of `auctions`: their mean is the lift, and their spread its error."""
        return self.outcomes.lifts(auctions, law)

    @property
    def highest(self) -> Floats:
        """Each auction's highest bid."""
        return self.outcomes.highest

    def table(self) -> dict[str, Floats]:
        """The columns of what each logged floor earned, if that was measured."""
        return {}

    def is_idle(self, law: ReserveLaw) -> bool:
        """Whether `law` leaves every auction as it was logged."""
        if law.skip_rate == 1 or law.noise:
            return law.skip_rate == 1
        floor = np.zeros(1) if self.log.floor is None else self.log.floor
        return law.price <= floor.min() and (
            self.whole.sight.raises_only or law.price == floor.max()
        )

    def doubts_of(self, law: ReserveLaw) -> Iterator[Doubt]:
        """What the figures of `law`, fitted on the whole, depend on."""
        whole, floor, setting = self.whole, self.log.floor, self.plan.setting
        yield from self.doubts
        if (lam := getattr(setting, "lam", None)) is not None:
            if whole.sight.lowest and whole.bids.clearing_price(whole.auctions, lam) < law.price:
                yield Doubt.HIDDEN_PRICE
            if self.log.shows in ("top two", "winner and price") and whole.second.over(law.price):
                yield Doubt.TOP_TWO
        if floor is not None and not self.is_idle(law):
            if floor.max() > law.price and whole.sight.raises_only:
                yield Doubt.FLOORS_STAY
            elif floor.max() > law.price and whole.sight.steps:
                yield Doubt.RANDOM
            if law.skip_rate:
                yield Doubt.SKIPS

    def may_be_too_high(self, law: ReserveLaw, gains: bool) -> bool:
        """Whether the lowest floor that can be judged costs sales, and no higher one beats it."""
        lowest = self._lowest
        if not lowest or (gains and law.price > 1.05 * lowest):
            return False
        if self.plan.setting and law.price > 1.05 * lowest:  # No other price was searched.
            at, above = self.whole.revenues(np.array([lowest, 1.2 * lowest]))
            return bool(above < at)
        return bool((self.highest < 1.25 * lowest).any())

    @property
    def _lowest(self) -> float:
        return self.whole.sight.lowest


def counting(log: BidLog) -> BidLog:
    """`log` in multiples of its unit, less the bids that a floor would have hidden."""
    floor = log.floor if log.floor is not None and log.floor.any() else None
    if floor is not None and (log.floor_hides or log.pricing == "first"):
        met = log.amounts >= floor[log.auction]
        log = replace(
            log, amounts=log.amounts[met], auction=log.auction[met], bidder=log.bidder[met]
        )
    if log.unit is None:
        return replace(log, floor=floor)
    amounts = log.amounts / log.unit[log.auction]
    return replace(log, amounts=amounts, floor=None if floor is None else floor / log.unit)


def traits(log: BidLog) -> list[Ints]:
    """What is known of the auctions, and so mustn't predict a floor that was set at random."""
    found = [codes for codes in (log.auction_segment, log.period) if codes is not None]
    if log.unit is not None:
        found.append(np.quantile(log.unit, [0.25, 0.5, 0.75]).searchsorted(log.unit))
    return found


def in_folds(fold_of: NDArray[np.int8], folds: list[int]) -> Bools:
    """Which auctions are in any of the `folds`."""
    return np.isin(np.arange(128), folds).take(fold_of)
