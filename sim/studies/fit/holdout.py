"""Judging a way of choosing reserves on auctions that it hasn't seen."""

from collections.abc import Callable, Sequence

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.fit import payoffs
from rcpsim.sim.studies.fit.sample import Outcomes, Sample, split

FOLDS = 5
_RESAMPLES = 2000
_MOST_UNITS = 2000


def held_out_lifts(
    outcomes: Outcomes, choose: Callable[[Sample], Mechanism], rng: np.random.Generator
) -> tuple[Floats, list[ReserveLaw]]:
    """Each auction's lift under a setting that was chosen and fitted on the other folds.

    They come in random order, with each fold's reserve. There must be two auctions or more.
    """
    log = outcomes.log
    folds = np.array_split(rng.permutation(log.auctions), min(FOLDS, log.auctions))
    fold_of = np.empty(log.auctions, np.int8)
    for number, fold in enumerate(folds):
        fold_of[fold] = number
    chunks = split(log.amounts, fold_of.take(log.auction), len(folds))
    lifts, laws = [], []
    for number, fold in enumerate(folds):
        rest = Sample(outcomes, fold_of != number, chunks[:number] + chunks[number + 1 :])
        laws.append(reserve_law(choose(rest), rest.law))
        lifts.append(payoffs.lifts(outcomes.highest[fold], outcomes.second[fold], laws[-1]))
    return np.concatenate(lifts), laws


def bootstrap(
    lifts: Floats, rng: np.random.Generator, shifts: Sequence[float] = (0.0,)
) -> tuple[float, float]:
    """The 95% percentile interval for the mean of `lifts`, which are in random order.

    Many are first added up into a few units. Sums of independent auctions are independent too,
    so the interval estimates the same thing at a fixed cost. Each resample is moved up or down
    by one of `shifts`, which stand for a doubt that resampling the lifts can't show.
    """
    mean, units = lifts.mean(), min(lifts.size, _MOST_UNITS)
    sums = np.bincount(np.arange(lifts.size) % units, lifts - mean)
    resampled = sums[rng.integers(units, size=(_RESAMPLES, units), dtype=np.int16)].sum(axis=1)
    moves = np.resize([*shifts, *np.negative(shifts)], _RESAMPLES)
    low, high = mean + np.quantile(resampled / lifts.size + moves, [0.025, 0.975])
    return float(low), float(high)
