"""Parents of segments: the auctions that share their first --by values, up to the whole log."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.doubts import Doubt
from rcpsim.sim.studies.fit.plan import PREBID_DECIMALS
from rcpsim.sim.studies.fit.wording import Verdict

Key: TypeAlias = tuple[str, ...]
Rows: TypeAlias = Mapping[Key, Mapping[Any, Any]]

_SETTING = ["mechanism", "kind", "lambda", "epsilon", "skip_rate", "price"]
_FIGURES = ["fitted_revenue", "worst_ic", "holdout_revenue", "lift", "lift_low", "lift_high"]


def ancestors(key: Key) -> list[Key]:
    """From the nearest parent to (), the whole log."""
    return [key[:size] for size in reversed(range(len(key)))]


def parent_logs(log: BidLog, children: Iterable[Key]) -> dict[Key, BidLog]:
    """The log of each ancestor of the `children`. It keeps the codes of its segments."""
    found = {}
    for key in sorted({parent for child in children for parent in ancestors(child)}):
        within = np.array([values[: len(key)] == key for values in log.segment_values])
        found[key] = log.take(within[log.auction_segment]) if key else log
    return found


def parent_name(key: Key) -> str:
    """Its name in results."""
    return f"all of {' / '.join(value or '(none)' for value in key)}" if key else "all"


def inherit(summary: pd.DataFrame, keys: list[Key], parents: Rows) -> pd.DataFrame:
    """`summary`, where a segment too small to judge has its nearest judged parent's reserve."""
    rows = summary.to_dict("records")
    for key, row in zip(keys, rows, strict=True):
        row["parent"] = None
        if (found := _parent(key, row, parents)) is not None:
            row |= {name: parents[found][name] for name in _SETTING} | dict.fromkeys(
                _FIGURES, np.nan
            )
            row |= {"parent": parent_name(found), "ic_in_doubt": False}
    return pd.DataFrame(rows).astype({"parent": object})


def _parent(key: Key, row: Mapping[Any, Any], parents: Rows) -> Key | None:
    if row["verdict"] != Verdict.TOO_FEW:
        return None
    return next((up for up in ancestors(key) if parents[up]["verdict"] != Verdict.TOO_FEW), None)


def floor_rules(segments: Rows, parents: Rows) -> tuple[dict[Key, float], list[str]]:
    """The rules of a floors file, and notes on them.

    Only a gain makes a new floor. Without one, a segment keeps the floor that it was logged under.
    A parent gets a wildcard only if that would cover no segment which should have no floor.
    """
    rules, bare, lost = {}, set(), []
    for key, row in segments.items():
        parent = _parent(key, row, parents)
        floor = _gaining(row if parent is None else parents[parent])
        if floor is None and row["baseline"] == "logged floor":
            floor = row["logged_floor"]
            lost += [row["segment"]] * bool(np.isnan(floor))
        if floor is not None and floor > 0:
            rules[key] = floor
        else:
            bare.update(ancestors(key))
    wildcards = {key: _gaining(row) for key, row in parents.items() if key not in bare}
    rules |= {key: floor for key, floor in wildcards.items() if floor}
    warning = (
        f"The floors file has no rule for {listed(lost, most=4)}, whose logged floors vary and "
        "aren't beaten by one floor. Deploying it alone would drop them."
    )
    coarse = (
        f"Prebid rounds floors up to {PREBID_DECIMALS} decimals, which may move some of these by "
        "over 1%, and the gains with them. Check that the bids are in CPM."
    )
    tiny = any(floor < 100 * 10**-PREBID_DECIMALS for floor in rules.values())
    return rules, [warning] * bool(lost) + [coarse] * tiny


def _gaining(row: Mapping[Any, Any]) -> float | None:
    """The row's price, if posting it in every auction is a gain."""
    gains = row["verdict"] == Verdict.GAIN and Doubt.FLOORS_STAY.code not in row["doubts"].split()
    return float(row["price"]) if gains else None
