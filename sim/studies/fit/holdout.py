"""Judging a way of choosing reserves on auctions that it hasn't seen."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.evidence import Evidence
from rcpsim.sim.studies.fit.floors import FEWEST_AUCTIONS
from rcpsim.sim.studies.fit.sample import Sample

FOLDS = 5
_RESAMPLES = 2000
_MOST_UNITS = 2000
_MOST_PERIODS = 31
_MOST_BATCHES = 8


@dataclass(frozen=True, eq=False)
class Fold:
    """Some `auctions` in random order, the reserve that others taught, and its lift on each."""

    auctions: Ints
    law: ReserveLaw
    lifts: Floats


def periods(log: BidLog, fewest: int) -> Ints:
    """Each auction's period, from 0. Many or small ones are joined into runs of like size."""
    assert log.period is not None
    counts = np.bincount(log.period)
    before, present = counts.cumsum() - counts, np.count_nonzero(counts)
    most = int(np.clip(log.auctions // fewest, 2, _MOST_PERIODS))
    run = np.arange(counts.size)
    if present > most:
        run = (before + counts // 2) * most // log.auctions
    # The first reserve needs enough auctions to be fitted on, and a period must be left to judge.
    first = np.flatnonzero(before < min(FEWEST_AUCTIONS, before[-1]))
    run = np.maximum(run, run[first].max(initial=0))
    return np.unique(run[log.period], return_inverse=True)[1]


def held_out(
    evidence: Evidence, choose: Callable[[Sample], ReserveLaw], rng: np.random.Generator
) -> list[Fold]:
    """Folds, each under a reserve chosen on the others, or periods, each on those before it."""
    log = evidence.log
    order = rng.permutation(log.auctions)
    if log.period is None:
        parts = np.array_split(order, min(FOLDS, log.auctions))
        uses = [[at for at in range(len(parts)) if at != own] for own in range(len(parts))]
    else:
        period = periods(log, evidence.fewest_in_a_period)[order]
        parts = [order[period == number] for number in range(period.max() + 1)]
        uses = [list(range(own)) for own in range(len(parts))]
    fold_of = np.empty(log.auctions, np.int8)
    for number, part in enumerate(parts):
        fold_of[part] = number
    judged = [part for part, used in zip(parts, uses, strict=True) if used]
    laws = map(choose, evidence.samples(fold_of, [used for used in uses if used]))
    return [Fold(own, law, evidence.lifts(own, law)) for own, law in zip(judged, laws, strict=True)]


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


def across_time(folds: Sequence[Fold], low: float, high: float) -> tuple[float, float]:
    """An interval from single auctions, widened by how much more whole periods differ.

    Neighbouring periods are alike, so many are first joined into a few batches.
    """
    from scipy.special import stdtrit

    if len(folds) < 2:
        return low, high
    lifts = np.concatenate([fold.lifts for fold in folds])
    mean, count = float(lifts.mean()), min(len(folds), _MOST_BATCHES)
    batch = np.repeat(np.arange(len(folds)) * count // len(folds), [f.lifts.size for f in folds])
    shares = np.bincount(batch) / lifts.size
    between = (np.bincount(batch, lifts - mean) ** 2 / (1 - shares)).sum() / lifts.size**2
    more = stdtrit(count - 1, 0.975) * math.sqrt(max(between - lifts.var() / lifts.size, 0.0))
    return mean - math.hypot(mean - low, more), mean + math.hypot(high - mean, more)
