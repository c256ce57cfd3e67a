"""What a first-price log can show about a floor, which pays only as bidders answer it.

Where floors were varied at random their answer is measured. Otherwise it is modelled.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms import Fixed, Mechanism
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import Bools, Floats, Ints
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.market.streams import Streams
from rcpsim.sim.studies.fit.candidates import fixed_settings
from rcpsim.sim.studies.fit.doubts import Doubt
from rcpsim.sim.studies.fit.evidence import FEWEST_TO_MODEL, Evidence, in_folds, traits
from rcpsim.sim.studies.fit.floors import FEWEST_AUCTIONS, Sight, bids_answer, follows, levels
from rcpsim.sim.studies.fit.holdout import periods
from rcpsim.sim.studies.fit.outcomes import Outcomes
from rcpsim.sim.studies.fit.plan import PREBID_DECIMALS, Plan
from rcpsim.sim.studies.fit.recovery import Recovery, unrounded
from rcpsim.sim.studies.fit.sample import Sample

_JACKKNIFE_GROUPS = 16
_MOST_JACKKNIFED = 10_000


def first_price_evidence(log: BidLog, plan: Plan) -> Evidence:
    """An experiment if the log holds one and a floor is to be chosen, and otherwise the model."""
    if log.floor is not None and not plan.setting:
        level = levels(log.floor)
        tried = np.count_nonzero(np.bincount(level) >= FEWEST_AUCTIONS)
        random = tried > 1 and not follows(level, traits(log))
        if random and bids_answer(log.floor, level, Outcomes.of(log).highest):
            return Experiment(log, plan)
    return Model(log, plan)


def _nameless(log: BidLog) -> BidLog:
    return replace(log, bidder=np.full(log.amounts.size, -1), bidder_names=())


class _FirstPrice(Evidence):
    """The floor is a fixed price. How a buyer could move the next one isn't modelled."""

    def samples(self, fold_of: NDArray[np.int8], uses: Sequence[list[int]]) -> Iterator[Sample]:
        return (self._sample(in_folds(fold_of, folds)) for folds in uses)

    @cached_property
    def highest(self) -> Floats:
        return Outcomes.of(self.log).highest

    def _earned(self) -> Floats:
        return self.highest if self.log.unit is None else self.highest * self.log.unit


class Model(_FirstPrice):
    """In equilibrium a floor earns what it would at second price on the bidders' values.

    Each sample and each held-out fold has its values recovered from its own bids alone.
    """

    method = "model"
    fewest = FEWEST_TO_MODEL
    fewest_in_a_period = 500

    def _read(self) -> Outcomes:
        log = unrounded(self.log)
        known = [] if log.floor is None else [levels(log.floor)]
        known += [] if log.auction_segment is None else [log.auction_segment]
        known += [] if log.period is None else [periods(log, self.fewest_in_a_period)]
        self._recovery, self._bids = Recovery.of(log, known), _nameless(log)
        self._sight = Sight() if log.floor is None else Sight.under(log.floor, raises_only=True)
        self._paid = self._earned()
        contested = np.count_nonzero(np.bincount(log.auction) > 1)
        if log.shows != "all bids" or contested < min(FEWEST_AUCTIONS, log.auctions / 4):
            self.doubts.append(Doubt.NO_RIVALS)
        else:
            self.doubts += [*self._recovery.doubts(log), Doubt.MODEL]
        return self._recovered(np.ones(log.auctions, bool))

    def _recovered(self, kept: Bools) -> Outcomes:
        return self._valued(self._bids.take(kept), np.flatnonzero(kept))

    def _valued(self, part: BidLog, auctions: Ints) -> Outcomes:
        values = self._recovery.values(part, self._recovery.pool[auctions])
        outcomes = Outcomes.of(replace(part, amounts=values)).under_floors(self._sight)
        return replace(outcomes, earned=self._paid[auctions])

    def _sample(self, kept: Bools | None) -> Sample:
        return Sample(self.outcomes if kept is None else self._recovered(kept))

    def settings(self, sample: Sample) -> list[Mechanism]:
        if Doubt.NO_RIVALS in self.doubts:
            return []
        return fixed_settings(sample, PREBID_DECIMALS if self.plan.one_price else None)

    def lifts(self, auctions: Ints, law: ReserveLaw) -> Floats:
        """Their spread is stretched to that of a jackknife, which repeats the recovery."""
        rising = np.sort(auctions)
        lifts = self._recovered(self._marked(rising)).lifts(slice(None), law)
        lifts = lifts[rising.searchsorted(auctions)]
        # The stretch doesn't depend on the number of auctions, so some of them tell it.
        stretch = self._stretch(np.sort(auctions[:_MOST_JACKKNIFED]), law)
        return np.asarray(lifts.mean() + stretch * (lifts - lifts.mean()))

    def _marked(self, auctions: Ints) -> Bools:
        return np.bincount(auctions, minlength=self.log.auctions) > 0

    def _stretch(self, auctions: Ints, law: ReserveLaw) -> float:
        part, groups = self._bids.take(self._marked(auctions)), _JACKKNIFE_GROUPS
        spread = self._valued(part, auctions).lifts(slice(None), law).std()
        if not spread or auctions.size < groups:
            return 1.0
        group = Streams(0, 0)("jackknife").permutation(auctions.size) % groups
        means = [
            self._valued(part.take(rest), auctions[rest]).lifts(slice(None), law).mean()
            for rest in (group != number for number in range(groups))
        ]
        return math.sqrt((groups - 1) * float(np.var(means)) * auctions.size) / float(spread)


class Experiment(_FirstPrice):
    """Each level of the floor earns what the auctions that had it earned."""

    method = "experiment"

    def _read(self) -> Outcomes:
        floor = self.log.floor
        assert floor is not None
        self.level = np.unique(levels(floor), return_inverse=True)[1]
        self.counts = np.bincount(self.level)
        middles = (np.median(floor[self.level == code]) for code in range(self.counts.size))
        self.floors = np.array([float(f"{middle:.10g}") for middle in middles])
        self.tried = self.floors[self.counts >= FEWEST_AUCTIONS]
        return replace(Outcomes.of(_nameless(self.log)), earned=self._earned())

    def _sample(self, kept: Bools | None) -> Sample:
        return _Levels(self, kept)

    def settings(self, sample: Sample) -> list[Mechanism]:
        return [Fixed(float(floor)) for floor in self.tried]

    def doubts_of(self, law: ReserveLaw) -> Iterator[Doubt]:
        yield Doubt.MEASURED

    @property
    def _lowest(self) -> float:
        return float(self.tried[0])

    def means(self, kept: Bools | slice = slice(None)) -> Floats:
        """The revenue per auction at each level, among the `kept` auctions."""
        level, size = self.level[kept], self.counts.size
        sums = np.bincount(level, self.outcomes.earned[kept], size)
        return np.asarray(sums / np.bincount(level, minlength=size).clip(1))

    def lifts(self, auctions: Ints, law: ReserveLaw) -> Floats:
        """Only what an auction earned beside its level's mean is weighted, for less noise."""
        earned, means = self.outcomes.earned, self.means()
        level, chosen = self.level[auctions], self.floors.searchsorted(law.price)
        weight = (level == chosen) * earned.size / self.counts[chosen]
        lifts = means[chosen] - earned.mean() + (weight - 1) * (earned[auctions] - means[level])
        return np.asarray((1 - law.skip_rate) * lifts)

    def table(self) -> dict[str, Floats]:
        """Each floor that was tried, with what it earned and its lift over the lowest."""
        means, shown = self.means(), self.counts >= FEWEST_AUCTIONS
        squares = np.bincount(self.level, (self.outcomes.earned - means[self.level]) ** 2)
        counts, means = self.counts[shown], means[shown]
        variances = squares[shown] / (counts * (counts - 1))
        lift, half = means - means[0], np.r_[0, 1.96 * np.sqrt(variances[1:] + variances[0])]
        sizes = {"floor": self.tried, "auctions": counts, "revenue": means}
        return sizes | {"lift": lift, "lift_low": lift - half, "lift_high": lift + half}


class _Levels(Sample):
    """Some auctions of an experiment, in which only the floors that were tried have a revenue."""

    def __init__(self, experiment: Experiment, kept: Bools | None) -> None:
        super().__init__(experiment.outcomes, kept, [np.zeros(0)])
        self._floors, self._tried = experiment.floors, experiment.tried
        self._means = experiment.means(self._own)

    def sale(self, price: float) -> float:
        return 0.0

    def revenue(self, law: ReserveLaw) -> float:
        posted = float(self.revenues(np.array([law.price]))[0])
        return self.baseline + (1 - law.skip_rate) * (posted - self.baseline)

    def revenues(self, reserves: Floats) -> Floats:
        return self._means[self._floors.searchsorted(reserves)]

    def reserves_to_draw(self, price: float) -> Floats:
        return self._tried
