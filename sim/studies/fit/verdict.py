"""What the held-out auctions say about a segment's reserve, and what could overturn it."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import Bools
from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.market.streams import Streams
from rcpsim.sim.reporting.display import number, numbers
from rcpsim.sim.studies.fit.doubts import AGAINST_THE_MODEL, Doubt, caveat, wild_fence
from rcpsim.sim.studies.fit.evidence import Evidence
from rcpsim.sim.studies.fit.holdout import Fold, across_time, bootstrap, held_out
from rcpsim.sim.studies.fit.sample import Sample
from rcpsim.sim.studies.fit.wording import Verdict, joined


def judged(
    evidence: Evidence, law: ReserveLaw, choose: Callable[[Sample], ReserveLaw]
) -> dict[str, Any]:
    """The held-out figures of `law`, which `choose` gave on the whole segment, by table."""
    log, whole, streams = evidence.log, evidence.whole, Streams(evidence.plan.seed, 0)
    idle, timed = evidence.is_idle(law), log.period is not None
    folds = []
    # With nothing changed there is nothing to estimate, whatever a fold would have posted.
    if log.auctions > 1 and (timed or not idle) and Doubt.NO_RIVALS not in evidence.doubts:
        folds = held_out(evidence, choose, streams("folds"))
    enough = log.auctions >= evidence.fewest and Doubt.NO_RIVALS not in evidence.doubts
    enough &= bool(folds) or not timed
    baseline = whole.baseline
    if timed and folds:
        baseline = float(
            np.concatenate([evidence.outcomes.earned[f.auctions] for f in folds]).mean()
        )
    lift = low = high = 0.0 if idle else math.nan
    if folds and not idle:
        lifts = np.concatenate([fold.lifts for fold in folds])
        lift = float(lifts.mean())
        if enough:
            # The folds' reserves stand in for the final one. Where they earn unlike it, because the
            # search wavers, the held-out lift says less about it. Periods are judged for their own.
            shifts = [whole.revenue(fold.law) - whole.revenue(law) for fold in folds]
            fixed = timed or evidence.plan.setting
            low, high = bootstrap(lifts, streams("bootstrap"), [0.0] if fixed else shifts)
            low, high = across_time(folds, low, high) if timed else (low, high)
    verdict = _verdict(evidence, low, high, idle=idle) if enough else Verdict.TOO_FEW
    tables: dict[str, Any] = {
        "periods": _periods(evidence, folds) if timed else {},
        "floors": evidence.table(),
    }
    doubts = [*evidence.doubts_of(law)]
    facts = {"split": "--by or --relative-to" if log.unit is None else "--by"}
    if enough:
        doubts += _of_time(tables["periods"]) if timed and not idle else []
        doubts += [Doubt.LOWER] * evidence.may_be_too_high(law, verdict == Verdict.GAIN)
        facts |= _wild(evidence, law, folds) | _holdout(tables["floors"], law)
        doubts += [doubt for doubt in (Doubt.WILD, Doubt.HOLDOUT) if doubt.code in facts]
    row = {
        "holdout_revenue": baseline + lift,
        "holdout_baseline": baseline,
        "baseline": "no reserve" if log.floor is None else "logged floor",
        "lift": lift,
        "lift_low": low,
        "lift_high": high,
        "verdict": verdict.value,
        "method": evidence.method,
        "doubts": " ".join(doubt.code for doubt in Doubt if doubt in doubts),
        "caveat": caveat(doubts, facts),
    }
    return tables | {"summary": {name: [value] for name, value in row.items()}}


def _verdict(evidence: Evidence, low: float, high: float, *, idle: bool) -> Verdict:
    if idle:
        return Verdict.NO_RESERVE if evidence.log.floor is None else Verdict.KEEP
    if low > 0:
        refuted = any(doubt in evidence.doubts for doubt in AGAINST_THE_MODEL)
        return Verdict.UNSURE if refuted else Verdict.GAIN
    return Verdict.LOSS if high < 0 else Verdict.NOISE


def _periods(evidence: Evidence, folds: Sequence[Fold]) -> dict[str, list[Any]]:
    """A row for each judged period, which runs from the log's period `first` to `last`."""
    assert evidence.log.period is not None
    columns: dict[str, list[Any]] = {}
    for fold in folds:
        lift, codes = fold.lifts.mean(), evidence.log.period[fold.auctions]
        half = 1.96 * fold.lifts.std() / math.sqrt(codes.size - 1) if codes.size > 1 else math.nan
        baseline = evidence.outcomes.earned[fold.auctions].mean()
        row = {
            "first": codes.min(),
            "last": codes.max(),
            "auctions": codes.size,
            "price": math.nan if fold.law.skip_rate == 1 else fold.law.price,
            "holdout_revenue": baseline + lift,
            "holdout_baseline": baseline,
            "lift": lift,
            "lift_low": lift - half,
            "lift_high": lift + half,
        }
        for name, value in row.items():
            columns.setdefault(name, []).append(value)
    return columns


def _of_time(periods: dict[str, Any]) -> Iterator[Doubt]:
    if len(periods["lift"]) == 1:
        yield Doubt.ONE_PERIOD
    elif periods["lift_high"][-1] < 0:
        yield Doubt.FADING


def _wild(evidence: Evidence, law: ReserveLaw, folds: Sequence[Fold]) -> dict[str, str]:
    """The words for `Doubt.WILD`, if auctions with wild bids make up much of any figure."""
    highest, unit, earned = evidence.highest, evidence.log.unit, evidence.outcomes.earned
    fence, money = wild_fence(highest), highest if unit is None else highest * unit
    wild: Bools = (
        highest > fence if unit is None else (highest > fence) | (money > wild_fence(money))
    )
    if not wild.any():
        return {}
    lift = sum(fold.lifts.sum() for fold in folds)
    theirs = sum(fold.lifts[wild[fold.auctions]].sum() for fold in folds)
    decided = {
        "the price": law.price > fence,
        f"the revenue ({number(earned[~wild].mean())} without them)": earned[wild].sum()
        > 0.1 * earned.sum(),
        "the lift": abs(theirs) > max(0.25 * abs(lift), 0.01 * earned[~wild].sum()),
        "the IC": folds and evidence.whole.buyers and money[wild].sum() > 0.25 * money.sum(),
    }
    if not (figures := [figure for figure, is_decided in decided.items() if is_decided]):
        return {}
    where = f"{counted(int(wild.sum()), 'auction')} (up to {money[wild].max():.3g})"
    return {Doubt.WILD.code: f"{where} decide {joined(figures)}"}


def _holdout(floors: dict[str, Any], law: ReserveLaw) -> dict[str, str]:
    """The words for `Doubt.HOLDOUT`, if an experiment tried no floor as well as this one."""
    if not floors or floors["floor"][0] or floors["floor"].size < 2:
        return {}
    at = max(int(floors["floor"].searchsorted(law.price)), 1)
    lift, low, high = numbers(
        [floors[n][at] for n in ("lift", "lift_low", "lift_high")], signed=True
    )
    return {Doubt.HOLDOUT.code: f"{floors['floor'][at]:g} earns {lift} ({low} to {high})"}
