"""Fitting one segment of a log."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

from rcpsim.mechanisms import InputError, Mechanism, NoReserve
from rcpsim.mechanisms.labels import identity, label
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.scenarios.logs import BidLog
from rcpsim.scenarios.logs.threads import each
from rcpsim.sim.studies.fit.evidence import Evidence, counting
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.sample import FEWEST_WINS, Sample
from rcpsim.sim.studies.fit.search import choose, ic
from rcpsim.sim.studies.fit.verdict import judged

Columns: TypeAlias = Mapping[str, Sequence[Any] | Floats]

# Every auction is skipped, and so keeps its logged floor if it had one.
_NO_CHANGE = ReserveLaw(0.0, skip_rate=1.0)


def fit_segment(log: BidLog, plan: Plan) -> dict[str, Columns]:
    """The segment's rows of each table of a FitResult. Bidders and periods go by their codes."""
    evidence = _evidence(counting(log), plan)
    whole = evidence.whole

    def chosen(sample: Sample, tried: list[Mechanism]) -> Mechanism | None:
        return plan.setting or choose(sample, tried, plan.min_ic or 0.0, skips=not plan.one_price)

    def choose_again(rest: Sample) -> ReserveLaw:
        return _law(rest, chosen(rest, [] if plan.setting else evidence.settings(rest)))

    tried = [] if plan.setting else evidence.settings(whole)
    setting = chosen(whole, tried)
    law = _law(whole, setting)
    if setting and math.isinf(law.price):
        raise InputError(f"{label(setting)} has no finite price. Use a lambda above 0")
    # Neither half needs the other, so on a large log each takes a core.
    halves = [
        partial(_fitted, evidence, setting, tried),
        partial(judged, evidence, law, choose_again),
    ]
    fitted, held_out = each(lambda half: half(), halves, log.amounts.size)
    size = {"auctions": [log.auctions], "bids": [log.amounts.size]}
    return fitted | held_out | {"summary": fitted["summary"] | size | held_out["summary"]}


def _evidence(log: BidLog, plan: Plan) -> Evidence:
    if log.pricing == "first":
        from rcpsim.sim.studies.fit.first_price import first_price_evidence  # Slow to import.

        return first_price_evidence(log, plan)
    evidence = Evidence(log, plan)
    if plan.is_noisy and evidence.whole.sight.hides:
        raise InputError(
            "noise reaches under the logged floor, where no bid was seen. Leave out --kind and "
            "--epsilon, or give --floor-column none if the floor hid no bid"
        )
    return evidence


def _law(sample: Sample, setting: Mechanism | None) -> ReserveLaw:
    return _NO_CHANGE if setting is None else reserve_law(setting, sample.law)


def _fitted(
    evidence: Evidence, setting: Mechanism | None, tried: list[Mechanism]
) -> dict[str, Any]:
    whole, floor = evidence.whole, evidence.log.floor
    law = _law(whole, setting)
    thin = any(buyer.wins < FEWEST_WINS for buyer in whole.buyers)
    row = _described(evidence, setting) | {
        "ic_in_doubt": thin and not evidence.is_idle(law),
        "logged_floor": math.nan if floor is None else _common(floor[floor > 0]),
    }
    curve = whole.reserves_to_draw(law.price)
    return {
        "summary": _columns([row]),
        "buyers": {
            "bidder": [buyer.code for buyer in whole.buyers],
            "wins": [buyer.wins for buyer in whole.buyers],
            "ic": _ics(whole, setting),
        },
        "settings": _columns([_described(evidence, other) for other in [None, *tried]]),
        "curve": {"reserve": curve, "revenue": whole.revenues(curve)},
    }


def _ics(sample: Sample, setting: Mechanism | None) -> list[float]:
    if setting is None:
        return [1.0] * len(sample.buyers)
    return [ic(buyer.temptation(setting), setting.skip_rate) for buyer in sample.buyers]


def _described(evidence: Evidence, setting: Mechanism | None) -> dict[str, Any]:
    sample, floor = evidence.whole, evidence.log.floor
    law, named = _law(sample, setting), setting or NoReserve()
    columns = identity(named, label(named))
    row = {name: columns[name] for name in ("mechanism", "kind", "lambda", "epsilon", "skip_rate")}
    row |= {
        "price": law.price,
        "fitted_revenue": sample.revenue(law),
        "worst_ic": min(_ics(sample, setting), default=math.nan),
    }
    if setting is None and floor is not None:
        row |= {"mechanism": "logged floor", "kind": "logged-floor", "price": _common(floor)}
    return row


def _common(floors: Floats) -> float:
    """The floor that all have, or NaN."""
    return float(f"{floors[0]:.10g}") if math.isclose(floors.min(), floors.max()) else math.nan


def _columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    return {name: [row[name] for row in rows] for name in rows[0]}
