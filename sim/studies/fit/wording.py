"""A fit in words: its verdict, and its tables as text."""

import math
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.reporting.display import MISSING, TextTable, number, numbers

if TYPE_CHECKING:
    from rcpsim.sim.studies.fit.result import FitResult


class Verdict(StrEnum):
    """What the held-out auctions say about a segment's setting."""

    GAIN = "gain"
    UNSURE = "model in doubt"
    NOISE = "inside the noise"
    LOSS = "loss"
    NO_RESERVE = "no reserve"
    KEEP = "keep the floor"
    TOO_FEW = "too little data"


_COUNTS = {
    Verdict.GAIN: "the reserve gains in {}",
    Verdict.UNSURE: "the model is in doubt in {}",
    Verdict.NOISE: "the lift is inside the noise in {}",
    Verdict.LOSS: "the reserve loses in {}",
    Verdict.NO_RESERVE: "no reserve is posted in {}",
    Verdict.KEEP: "the logged floor stays in {}",
    Verdict.TOO_FEW: "there is too little data in {}",
}
_ENDINGS = {
    Verdict.UNSURE: ", which isn't to be trusted",
    Verdict.NOISE: ", which is inside the noise",
    Verdict.LOSS: ", which is a loss",
}


def joined(parts: list[str]) -> str:
    """`parts` with commas between them, and "and" before the last."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def baseline(rows: pd.DataFrame) -> str:
    """What the lifts of these rows are over."""
    return "the logged floor" if (rows["baseline"] == "logged floor").any() else "no reserve"


def headline(result: "FitResult") -> str:
    """The reserve, what it earns, and the gravest doubts, or failing those who could game it."""
    summary = result.summary
    if len(summary) == 1:
        row = summary.iloc[0]
        advice, earns = _answer(result, row)
        return f"{advice}. {earns[0].upper()}{earns[1:]}. {_last(result, row)}".strip()
    counts = summary["verdict"].value_counts()
    found = [text.format(f"{counts[v]:,}") for v, text in _COUNTS.items() if v in counts]
    gaining = summary[summary["verdict"] == Verdict.GAIN]
    gains = gaining["lift"] * gaining["auctions"]
    row = result._row(gaining["segment"].iloc[gains.argmax()] if len(gaining) else None)
    advice, earns = _answer(result, row)
    last = _last(result, row)
    others = summary["doubts"][summary["segment"] != row["segment"]]
    if wild := int(others.str.contains("wild").sum()):
        last = f"{last[:-1]}; wild" if last else "Wild"
        last += f" bids decide figures in {counted(wild, 'other segment')}."
    return (
        f"Of {len(summary):,} segments, {joined(found)}. "
        f"The largest {'gain is in' if len(gaining) else 'is'} {row['segment']!r}: "
        f"{advice[0].lower()}{advice[1:]}, and {earns}. {last}"
    ).strip()


def _answer(result: "FitResult", row: "pd.Series[Any]") -> tuple[str, str]:
    """What to post and what it earns, as two clauses."""
    before, verdict = row["holdout_baseline"], row["verdict"]
    unit = result.options.get("relative_to")
    price = _price(row["price"]) + (f" times {unit!r}" if unit else "")
    posts = f"{row['mechanism']} sets a price of {price}"
    if row["kind"] == "fixed":
        posts = f"The best floor found is {price}" if row["price"] else "Remove the floor"
    if verdict == Verdict.TOO_FEW:
        if pd.notna(row["parent"]):
            posts = f"The price of {row['parent']!r} is {price}"
        elif row["kind"] in ("no-reserve", "logged-floor"):
            posts = "No new reserve was found"
        return posts, f"{counted(row['auctions'], 'auction')} can't tell what one would earn"
    if verdict in (Verdict.NO_RESERVE, Verdict.KEEP):
        earns, keep = f"revenue is {number(before)} an auction", verdict == Verdict.KEEP
        if not result._searched:
            return f"{posts} and {'changes no floor' if keep else 'posts no reserve'}", earns
        floor = "" if math.isnan(row["worst_ic"]) else " that meets the IC floor"
        advice = "Keep the logged floor" if keep else "Post no reserve"
        return f"{advice}, as no setting{floor} clearly earns more", earns
    revenue, without = numbers([row["holdout_revenue"], before])
    lift, interval = _lift(row)
    share = f"{row['lift'] / before:+.1%}; " if before else ""
    where = "on held-out auctions" if result.periods is None else "fitted on earlier periods,"
    against = "with no reserve" if row["baseline"] == "no reserve" else "under the logged floor"
    return posts, (
        f"{where} it earns {revenue} against {without} {against}, "
        f"a lift of {lift} ({share}95% interval {interval}){_ENDINGS.get(verdict, '')}"
    )


def _last(result: "FitResult", row: "pd.Series[Any]") -> str:
    if row["caveat"] or row["verdict"] in (Verdict.TOO_FEW, Verdict.NO_RESERVE, Verdict.KEEP):
        return str(row["caveat"])
    if math.isnan(row["worst_ic"]):
        return "Who could game it is unknown."
    own = result.buyers[result.buyers["segment"] == row["segment"]]
    worst = own.iloc[own["ic"].argmin()]
    whose = f"for {worst['bidder']!r}, with {counted(round(worst['wins']), 'win')}"
    thin = ", which is too few to trust it" if row["ic_in_doubt"] else ""
    return f"The worst IC is {row['worst_ic']:.3f}, {whose}{thin}."


def setup(result: "FitResult") -> str:
    """What was studied, and how to read the tables."""
    summary, options = result.summary, result.options
    auctions, bids = (int(summary[name].sum()) for name in ("auctions", "bids"))
    replayed = (summary["method"] == "replay").all()
    how = "Prices are fitted on all of them."
    if result._searched:
        limit = f" whose worst IC is at least {options['min_ic']:g}" if replayed else ""
        how = f"The setting is the best earner{limit}, fitted on all of them."
    if unit := options.get("relative_to"):
        how += f" Prices are multiples of {unit!r}."
    judged = "each auction is judged by a reserve chosen and fitted without it"
    if result.periods is not None:
        judged = (
            "each period but the first is judged by a reserve chosen and fitted on those before"
        )
    return (
        f"{counted(bids, 'bid')} in {counted(auctions, 'auction')}"
        f"{'' if replayed else ', at first price'}. {how} Revenue is per auction, and {judged} "
        f"(seed {options['seed']}).{' An IC of 1 means no gain from shading.' if replayed else ''}"
    )


def tables(result: "FitResult") -> list[TextTable]:
    """The reserves and their revenue, then whichever details the result has."""
    rows = result.summary
    posted = pd.DataFrame([_posted(row) for _, row in rows.iterrows()])
    ics = zip(numbers(posted["worst_ic"], decimals=3), posted["ic_in_doubt"], strict=True)
    reserves = {
        "segment": list(rows["segment"]),
        "setting": list(posted["mechanism"]),
        "auctions": numbers(rows["auctions"], decimals=0),
        "bids": numbers(rows["bids"], decimals=0),
        "price": [_price(price) for price in posted["price"]],
        "worst IC": [ic + "?" * doubtful for ic, doubtful in ics],
    }
    before = baseline(rows).removeprefix("the ")
    earnings = {"segment": list(rows["segment"]), "verdict": list(rows["verdict"])}
    found = [
        TextTable("Reserves", reserves, names=2),
        TextTable("Revenue on held-out auctions", earnings | _earnings(posted, before), names=2),
    ]
    if (own := result.floors) is not None:
        lifts = [_lift(row) for _, row in own.iterrows()]
        floors = {
            "segment": _once(own["segment"]),
            "floor": [_price(floor) for floor in own["floor"]],
            "auctions": numbers(own["auctions"], decimals=0),
            "revenue": numbers(own["revenue"]),
            "over the lowest": [lift for lift, _ in lifts],
            "95% interval": [interval for _, interval in lifts],
        }
        found.append(TextTable("What each logged floor earned", floors))
    if (own := result.periods) is not None:
        periods = {"segment": _once(own["segment"]), "period": list(own["period"])}
        periods |= {"price": [_price(price) for price in own["price"]]} | _earnings(own, before)
        del periods[before]
        found.append(TextTable("Each period", periods, names=2, detail=True))
    if len(own := result.buyers):
        buyers = {
            "segment": _once(own["segment"]),
            "buyer": list(own["bidder"]),
            "wins": numbers(own["wins"], decimals=0),
            "IC": numbers(own["ic"], decimals=3),
        }
        found.append(TextTable("Largest buyers", buyers, names=2, detail=True))
    return found


def _posted(row: "pd.Series[Any]") -> dict[Any, Any]:
    """The row as it is shown, saying where it takes its parent's reserve."""
    return row.to_dict() | (
        {} if pd.isna(row["parent"]) else {"mechanism": f"as in {row['parent']!r}"}
    )


def _earnings(rows: pd.DataFrame, before: str) -> dict[str, list[str]]:
    lifts = [_lift(row) for _, row in rows.iterrows()]
    revenues = [numbers(pair) for pair in rows[["holdout_revenue", "holdout_baseline"]].values]
    return {
        "revenue": [revenue for revenue, _ in revenues],
        before: [baseline for _, baseline in revenues],
        "lift": [lift for lift, _ in lifts],
        "95% interval": [interval for _, interval in lifts],
    }


def _once(names: "pd.Series[Any]") -> list[str]:
    return list(names.mask(names.duplicated(), ""))


def _price(price: float) -> str:
    """A price in full if it is an amount that people bid: rounding it up would lose those sales."""
    if math.isnan(price):
        return MISSING
    exact = math.isclose(float(f"{price:.9g}"), price, rel_tol=1e-14)
    return f"{price:,.12g}" if exact else f"{float(f'{price:.5g}'):,.12g}"


def _lift(row: "pd.Series[Any]") -> tuple[str, str]:
    """The lift and its interval, to the same decimal place."""
    lift, low, high = numbers([row["lift"], row["lift_low"], row["lift_high"]], signed=True)
    if row["lift"] == row["lift_low"] == row["lift_high"] == 0:
        return "0", MISSING if row.get("verdict") != Verdict.NOISE else "0 to 0"
    return lift, MISSING if low == MISSING else f"{low} to {high}"
