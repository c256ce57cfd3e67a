"""A comparison's tables, as text."""

from typing import Any

import pandas as pd

from rcpsim.sim.reporting.display import MISSING, TextTable, gap, numbers
from rcpsim.sim.studies.compare.verdict import has_range, span, worst_bidders


def _figure(table: pd.DataFrame, name: str, decimals: int | None = None) -> list[str]:
    return numbers(table[name], table[f"{name}_ci"], decimals=decimals)


def _gains(table: pd.DataFrame, name: str) -> list[str]:
    """Each to its own three digits, since the gains of one table may differ a thousandfold."""
    pairs = zip(table[name], table[f"{name}_ci"], strict=True)
    return [gap(x, width).replace(" ", "") if x or width > 0 else "0" for x, width in pairs]


def ranking_table(rows: pd.DataFrame) -> TextTable:
    """Each setting's revenues, under a row for the ceiling."""
    ceiling = rows["optimal_revenue"].iloc[0]
    if pd.notna(ceiling):
        top = {"mechanism": "ceiling (Myerson)", "equilibrium_revenue": ceiling}
        rows = rows.set_axis(range(1, len(rows) + 1)).reindex(range(len(rows) + 1))
        rows.loc[0, list(top)] = list(top.values())
    columns = {
        "#": [MISSING if pd.isna(rank) else str(rank) for rank in rows["rank"]],
        "mechanism": list(rows["mechanism"]),
        "method": list(rows["method"].fillna(MISSING)),
        "truthful": _figure(rows, "truthful_revenue"),
        "equilibrium": _figure(rows, "equilibrium_revenue"),
        "all equilibria": [span(row) if has_range(row) else MISSING for _, row in rows.iterrows()],
        "played": _figure(rows, "played_revenue"),
        "learned": _figure(rows, "learned_revenue"),
    }
    for name in ("all equilibria", "played", "learned"):
        if set(columns[name]) == {MISSING}:
            del columns[name]
    title, methods = "Revenue per auction", rows["method"].dropna().unique()
    if len(methods) < 2:
        del columns["method"]
        title += "".join(f" (truthful and equilibrium are {method})" for method in methods)
    if pd.notna(ceiling):
        columns = {name: [c[0] * (c[0] != MISSING), *c[1:]] for name, c in columns.items()}
    return TextTable(title, columns, names=2)


def exploit_table(summary: pd.DataFrame, bidders: pd.DataFrame) -> TextTable:
    """For each setting, what the bidder with the most to gain can do alone."""
    worst = worst_bidders(bidders).loc[summary["mechanism"]]
    worst = worst[worst["regret"].notna()]
    bound = worst["exploit_gain"].notna() & ~worst["exploit_exact"]
    names = {"mechanism": list(worst.index)}
    if len(_grouped(bidders)) > len(summary):
        names["bidder"] = list(worst["bidder"])
    names["best rule"] = list(worst["exploit_words"].fillna(MISSING))
    columns = {
        "regret": _gains(worst, "regret"),
        "exploit": [
            ">=" * low + x for low, x in zip(bound, _gains(worst, "exploit_gain"), strict=True)
        ],
        "revenue then": numbers(worst["exploit_revenue"].where(worst["exploit_exact"])),
    }
    if not (worst["exploit_exact"] & (worst["exploit_gain"] > 0)).any():
        del columns["revenue then"]
    if worst["exploit_gain"].isna().all():
        del names["best rule"]
    title = "One bidder's gain by its best factor (regret) and its best rule (exploit)"
    return TextTable(title, names | columns, len(names), detail=True)


def bidder_tables(summary: pd.DataFrame, bidders: pd.DataFrame) -> list[TextTable]:
    """Each bidder's figures against truthful rivals, and in equilibrium."""
    names = _grouped(bidders)
    first = bidders.loc[names.index]
    setting = summary.set_index("mechanism").loc[first["mechanism"]]
    named = {
        "mechanism": list(first["mechanism"].mask(first["mechanism"].duplicated(), "")),
        "bidder": list(names),
    }
    responses = named | {
        "best response": _figure(first, "best_response", 3),
        "regret": _gains(first, "regret"),
        "exploit": _gains(first, "exploit_gain"),
        "dynamic regret": _gains(first, "dynamic_regret"),
        "by the sequence": [_sequence(factors) for factors in first["dynamic_sequence"]],
    }
    gains = zip(first["deviation_gain"], first["deviation_gain_ci"], strict=True)
    equilibrium = named | {
        "factor": _figure(first, "equilibrium_factor", 3),
        "utility": _figure(first, "equilibrium_utility"),
        "welfare": _figure(setting, "equilibrium_welfare"),
        "gain left": [
            "±".join(f"{x:.1g}" for x in pair if pd.notna(x)) or MISSING for pair in gains
        ],
    }
    titles = (
        "One bidder moves while the others are truthful "
        "(a seller that remembers more than one stage has no dynamic regret)",
        "In equilibrium (gain left: the best deviation found)",
    )
    return [
        TextTable(title, columns, 2, detail=True, report_only=True)
        for title, columns in zip(titles, (responses, equilibrium), strict=True)
    ]


def _grouped(own: pd.DataFrame) -> "pd.Series[str]":
    """A name for each run of bidders with the same figures, at the index of its first row."""
    figures = own.drop(columns=["bidder", "dynamic_sequence"]).astype(str).fillna("")
    runs = (figures != figures.shift()).any(axis=1).cumsum()
    ends = own["bidder"].groupby(runs).agg(["first", "size"])
    names = [name + f" (+{size - 1})" * (size > 1) for name, size in ends.itertuples(index=False)]
    return pd.Series(names, index=own.index[~runs.duplicated()])


def _sequence(factors: Any) -> str:
    if factors is None:
        return MISSING
    return ",".join(f"{factor:.2f}" for factor in factors[:3]) + "..." * (len(factors) > 3)
