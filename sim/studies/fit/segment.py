"""Fitting one segment of a log."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from rcpsim.mechanisms import InputError, Mechanism, NoReserve
from rcpsim.mechanisms.labels import identity, label
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.scenarios.logs import BidLog
from rcpsim.scenarios.logs.threads import each
from rcpsim.sim.market.streams import Streams
from rcpsim.sim.studies.fit.candidates import candidates
from rcpsim.sim.studies.fit.holdout import bootstrap, held_out_lifts
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.result import FEWEST_AUCTIONS, Verdict
from rcpsim.sim.studies.fit.sample import FEWEST_WINS, Outcomes, Sample
from rcpsim.sim.studies.fit.search import choose, ic

Columns: TypeAlias = Mapping[str, Sequence[Any] | Floats]


def fit_segment(log: BidLog, plan: Plan) -> dict[str, Columns]:
    """The segment's rows of each table of a FitResult. Bidders are given by their codes."""
    outcomes = Outcomes.of(log)
    whole = Sample(outcomes)
    tried = [] if plan.setting else candidates(whole, plan.noise)
    setting = plan.setting or choose(whole, tried, plan.min_ic or 0.0)
    law = reserve_law(setting, whole.law)
    if math.isinf(law.price):
        raise InputError(f"{label(setting)} has no finite price. Use a lambda above 0")
    # Neither half needs the other, so on a large log each takes a core.
    halves = [partial(_fitted, whole, setting, tried), partial(_judged, outcomes, whole, law, plan)]
    tables, judged = each(lambda half: half(), halves, log.amounts.size)
    return tables | {"summary": tables["summary"] | _columns([judged])}


def _fitted(whole: Sample, setting: Mechanism, tried: list[Mechanism]) -> dict[str, Any]:
    law = reserve_law(setting, whole.law)
    row = _described(whole, setting) | {
        "ic_in_doubt": not _is_idle(law) and any(b.wins < FEWEST_WINS for b in whole.buyers),
        "auctions": whole.auctions,
        "bids": whole.bids.amounts.size,
    }
    curve = _curve_points(whole, law.price)
    return {
        "summary": _columns([row]),
        "buyers": {
            "bidder": [buyer.code for buyer in whole.buyers],
            "wins": [buyer.wins for buyer in whole.buyers],
            "ic": _ics(whole, setting),
        },
        "settings": _columns([_described(whole, other) for other in [NoReserve(), *tried]]),
        "curve": {"reserve": curve, "revenue": whole.revenues(curve)},
    }


def _is_idle(law: ReserveLaw) -> bool:
    return law.skip_rate == 1 or (law.price == 0 and law.noise is None)


def _ics(sample: Sample, setting: Mechanism) -> list[float]:
    return [ic(buyer.temptation(setting), setting.skip_rate) for buyer in sample.buyers]


def _described(sample: Sample, setting: Mechanism) -> dict[str, Any]:
    law = reserve_law(setting, sample.law)
    row = identity(setting, label(setting))
    del row["window"]
    return row | {
        "price": law.price,
        "fitted_revenue": sample.revenue(law),
        "worst_ic": min(_ics(sample, setting), default=math.nan),
    }


def _judged(outcomes: Outcomes, whole: Sample, law: ReserveLaw, plan: Plan) -> dict[str, Any]:
    def choose_again(rest: Sample) -> Mechanism:
        return plan.setting or choose(rest, candidates(rest, plan.noise), plan.min_ic or 0.0)

    auctions, streams = outcomes.log.auctions, Streams(plan.seed, 0)
    lift = low = high = math.nan
    # With no reserve there is nothing to estimate, whatever a fold would have posted.
    if idle := _is_idle(law):
        lift = low = high = 0.0
    elif auctions > 1:
        lifts, laws = held_out_lifts(outcomes, choose_again, streams("folds"))
        lift = float(lifts.mean())
        if auctions >= FEWEST_AUCTIONS:
            # The folds' reserves stand in for the final one. Where they earn unlike it, because the
            # search wavers, the held-out lift says less about it.
            final = whole.revenue(law)
            shifts = [0.0] if plan.setting else [whole.revenue(other) - final for other in laws]
            low, high = bootstrap(lifts, streams("bootstrap"), shifts)
    if auctions < FEWEST_AUCTIONS:
        verdict = Verdict.TOO_FEW
    elif idle:
        verdict = Verdict.NO_RESERVE
    else:
        verdict = Verdict.GAIN if low > 0 else Verdict.LOSS if high < 0 else Verdict.NOISE
    return {
        "holdout_revenue": whole.baseline + lift,
        "holdout_baseline": whole.baseline,
        "lift": lift,
        "lift_low": low,
        "lift_high": high,
        "verdict": verdict.value,
    }


def _curve_points(sample: Sample, price: float) -> Floats:
    """Reserves up to where few auctions sell: evenly spaced, and on either side of some bids."""
    bids = sample.highest.landmarks(np.linspace(0, 0.99, 60))
    return np.unique(np.r_[price, bids, bids * (1 + 1e-9), np.linspace(0, bids[-1], 100)])


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: [row[name] for row in rows] for name in rows[0]}
