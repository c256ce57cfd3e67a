"""The closing sentences of a comparison: the winner, its exploit, and what to beware of."""

from typing import Any, TypeAlias

import pandas as pd

from rcpsim.mechanisms.support.wording import counted, listed
from rcpsim.sim.reporting.display import gap, noise_verdict, number, numbers
from rcpsim.sim.studies.compare.ranking import ACCURACY

Row: TypeAlias = "pd.Series[Any]"


def verdict(summary: pd.DataFrame, bidders: pd.DataFrame, auctions: int) -> str:
    """At most three sentences, from a result's tables."""
    ranked = summary[summary["converged"]]
    cautions = [*_cautions(ranked, bidders), *summary["caution"].dropna()[:1]]
    caution = f"But {'; '.join(cautions)}." * bool(cautions)
    if ranked.empty:
        return f"No setting was solved, so there is no ranking. {caution}".strip()
    among = "Of those solved, " * (len(ranked) < len(summary))
    finite = ranked["ranked_by"].iloc[0] == "finite"
    where = "in equilibrium" + f" at {counted(auctions, 'auction')} a stage" * finite
    sentences = _winner(ranked, among, where), _exploit(ranked, bidders), caution
    return " ".join(filter(None, sentences))


def _winner(ranked: pd.DataFrame, among: str, where: str) -> str:
    best, doubtful = ranked.iloc[0], ranked[ranked["doubt"].notna()]
    name, revenue = best["mechanism"], f"{_revenue(best)} an auction"
    is_reserve = name != best["baseline"]
    if doubtful.empty:
        opening = f"{among}{name} earns most {where}, {revenue}"
        if is_reserve:
            return f"{opening}, {_lead(best, 'more than no reserve')}."
        if len(ranked) == 1:
            return f"{opening}."
        second = ranked.iloc[1]
        return f"{opening}, and the best reserve, {second['mechanism']}, {_lead(second, 'less')}."
    if not (several := doubtful[doubtful["doubt"] == "equilibrium"]).empty:
        other = several.iloc[0]
        revenue += where.removeprefix("in equilibrium")
        return (
            f"{among}{'the' if among else 'The'} winner depends on the equilibrium: "
            f"{name} earns {revenue}, and {other['mechanism']} {_revenue(other)}."
        )
    other, opening = doubtful.iloc[0], f"{among}{name} earns {revenue} {where}"
    if is_reserve and best["baseline"] not in set(doubtful["mechanism"]):
        opening += f", {gap(best['lift'], best['lift_ci'])} more than no reserve"
    rest = f" (as {'is' if len(doubtful) == 2 else 'are'} {len(doubtful) - 1} more)"
    rest *= len(doubtful) > 1
    difference = abs(other["equilibrium_revenue"] - best["equilibrium_revenue"])
    if other["doubt"] == "play":
        return f"{opening}, but in play the order is reversed: {other['mechanism']} earns more."
    rounding = (1e-13 if is_reserve else 1e-7) * best["equilibrium_revenue"]
    if len(doubtful) == 1 and difference <= rounding:
        return f"{opening}, and {other['mechanism']} ties with it."
    return f"{opening}, but {other['mechanism']} is too close to it to call{rest}."


def has_range(row: Row) -> bool:
    """Whether the row's equilibria earn different amounts."""
    low, high = row["equilibrium_revenue_low"], row["equilibrium_revenue_high"]
    return bool(high - low > ACCURACY * high)


def span(row: Row) -> str:
    """The range of the row's revenue over its equilibria."""
    return " to ".join(numbers([row["equilibrium_revenue_low"], row["equilibrium_revenue_high"]]))


def _revenue(row: Row) -> str:
    width = row["equilibrium_revenue_ci"]
    if has_range(row):
        return span(row) + ("" if pd.isna(width) else f" (each ± {gap(width)})")
    return number(row["equilibrium_revenue"], width)


def _lead(row: Row, direction: str) -> str:
    """The row's distance from no reserve, and whether that is inside the noise."""
    lift, bound = row["lift"], ""
    if has_range(row):
        nearest = row["equilibrium_revenue_low" if lift > 0 else "equilibrium_revenue_high"]
        lift, bound = lift + nearest - row["equilibrium_revenue"], "at least "
    size = f"{bound}{gap(lift, row['lift_ci'])} {direction}"
    if pd.notna(row["lift_ci"]):
        return f"{size}; {noise_verdict(lift, row['lift_ci'])}"
    if pd.isna(row["played_lift"]):
        return f"{size}; these are large-sample figures, free of sampling noise"
    played = numbers(row["played_lift"], row["played_lift_ci"], signed=True)[0].replace("±", " ± ")
    return f"{size}; {noise_verdict(row['played_lift'], row['played_lift_ci'])} (played: {played})"


def worst_bidders(bidders: pd.DataFrame) -> pd.DataFrame:
    """For each setting, the row of the bidder with the most to gain, indexed by the setting."""
    by_gain = bidders.sort_values(["exploit_gain", "regret"], ascending=False, kind="stable")
    return by_gain.drop_duplicates("mechanism").set_index("mechanism")


def _exploit(ranked: pd.DataFrame, bidders: pd.DataFrame) -> str:
    """What a rule of any shape gains against the best reserve."""
    reserves = ranked[ranked["mechanism"] != ranked["baseline"]]
    if reserves.empty:
        return ""
    row = reserves.iloc[0]
    worst = worst_bidders(bidders).loc[row["mechanism"]]
    alone = row["rank"] == 1 and ranked["doubt"].isna().all()
    under = "it" if alone else row["mechanism"]
    gain, width = float(worst["exploit_gain"]), float(worst["exploit_gain_ci"])
    if pd.isna(gain):
        return ""
    if not worst["exploit_exact"] and not gain > (0 if pd.isna(width) else width):
        return f"No bidding rule that was tried clearly gains against {under}, but another may."
    if gain <= 1e-7 * row["truthful_revenue"]:
        if worst["regret"] > worst["regret_ci"]:
            regret = gap(float(worst["regret"]), float(worst["regret_ci"]))
            return f"Only the stages' shortness lets a bidder exploit {under}, for {regret}."
        return f"No bidder acting alone can exploit {under}, by any bidding rule."
    size = "at least " * (not worst["exploit_exact"]) + gap(gain, width)
    left = worst["exploit_revenue"]
    seller = f", leaving the seller {number(left)}" if worst["exploit_exact"] and left >= 0 else ""
    if seller and left < (row["equilibrium_revenue"] - row["lift"]) * (1 - ACCURACY):
        seller += ", less than with no reserve"
    return f"One bidder can exploit {under} for {size} (it {worst['exploit_words']}){seller}."


def _cautions(ranked: pd.DataFrame, bidders: pd.DataFrame) -> list[str]:
    clauses = []
    none = ranked["equilibrium_revenue"] - ranked["lift"]
    low, high = ranked["equilibrium_revenue_low"], ranked["equilibrium_revenue_high"]
    either = ranked[(low < none * (1 - ACCURACY)) & (high > none * (1 + ACCURACY))]
    if not either.empty and "equilibrium" not in set(ranked["doubt"]):
        row = either.iloc[0]
        clauses.append(
            f"whether {row['mechanism']} beats no reserve depends on the equilibrium ({span(row)})"
        )
    leading = bidders["mechanism"].isin(ranked["mechanism"][:2])
    for what, rows in (
        ("an equilibrium factor", bidders["equilibrium_on_bound"]),
        ("a best response", bidders["response_on_bound"] & leading),
    ):
        if names := list(bidders["mechanism"][rows].unique()):
            clauses.append(f"{what} ends on a bound under {listed(names, most=2)}")
            break
    return clauses
