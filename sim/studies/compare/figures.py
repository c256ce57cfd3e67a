"""The figures of mechanisms under strategic play."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rcpsim.sim.reporting.style import (
    COLOURS,
    GREY,
    MOST_LINES,
    legend,
    literal,
    mechanism_styles,
    styled,
)
from rcpsim.sim.studies.compare.verdict import has_range, worst_bidders

_MOST_RANKED = 100


def plot_ranking(summary: pd.DataFrame, bidders: pd.DataFrame, ax: Axes | None) -> Axes:
    """A row for each setting, best at the top, with a mark for each kind of revenue."""
    ax = styled(ax, "revenue per auction", "")
    rows = summary[:_MOST_RANKED]
    y = np.arange(len(rows))
    ax.hlines(y, rows["truthful_revenue"], rows["equilibrium_revenue"], color=GREY, zorder=1)
    styles: dict[str, dict[str, Any]] = {
        "truthful": {
            "marker": "o",
            "color": "#555555",
            "markerfacecolor": "white",
            "markersize": 8,
        },
        "equilibrium": {"marker": "o", "color": COLOURS[0], "markersize": 5.5},
        "learned": {"marker": "^", "color": COLOURS[1], "markersize": 5.5},
    }
    entries: dict[str, Artist] = {}
    for name, style in styles.items():
        revenue, width = rows[f"{name}_revenue"], rows[f"{name}_revenue_ci"].fillna(0)
        if revenue.notna().any():
            ax.errorbar(revenue, y, xerr=width, linestyle="none", elinewidth=1, **style)
            entries[name] = Line2D([], [], linestyle="none", **style)
    if (several := np.array([has_range(row) for _, row in rows.iterrows()])).any():
        low, high = (rows[f"equilibrium_revenue_{end}"][several] for end in ("low", "high"))
        band: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.3, "linewidth": 7}
        ax.hlines(y[several], low, high, **band)
        entries["all equilibria"] = Line2D([], [], **band)
    worst = worst_bidders(bidders).loc[rows["mechanism"]]
    exploited = worst["exploit_revenue"].where(worst["exploit_exact"] & (worst["exploit_gain"] > 0))
    if exploited.notna().any():
        [entries["one bidder's best rule"]] = ax.plot(exploited, y, "x", color=COLOURS[3])
    if pd.notna(ceiling := summary["optimal_revenue"].iloc[0]):
        entries["ceiling"] = ax.axvline(ceiling, color=COLOURS[2], linewidth=1.2, zorder=1)
    baseline = summary["equilibrium_revenue"][summary["mechanism"] == summary["baseline"]].iloc[0]
    entries["no reserve"] = ax.axvline(
        baseline, color="black", linestyle="--", linewidth=0.9, zorder=1
    )
    names = [
        literal(name + ("" if converged else " (not ranked)"), 48)
        for name, converged in zip(rows["mechanism"], rows["converged"], strict=True)
    ]
    ax.set_yticks(y, names, fontsize=9 if len(rows) < 20 else 7.5)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(labeltop=len(rows) >= 20)
    if len(rows) < len(summary):
        ax.set_title(f"The best {len(rows)} of {len(summary):,} settings", fontsize=10)
    legend(ax, entries)
    return ax


def plot_responses(
    curves: pd.DataFrame, own: pd.DataFrame, summary: pd.DataFrame, ax: Axes | None
) -> Axes:
    """One bidder's utility against its factor, from its rows of a comparison's two tables."""
    ax = styled(ax, "factor (bid over value)", "utility per auction")
    ax.set_title(literal(own["bidder"].iloc[0]), fontsize=10)
    styles = _lines(ax, curves, "factor", "utility", summary, marked=False)
    for _, row in own[own["mechanism"].isin(styles)].iterrows():
        ax.plot(
            row["best_response"],
            row["truthful_utility"] + row["regret"],
            **styles[row["mechanism"]],
        )
    return ax


def plot_patience(by_patience: pd.DataFrame, summary: pd.DataFrame, ax: Axes | None) -> Axes:
    """Equilibrium revenue against patience."""
    ax = styled(ax, "patience", "equilibrium revenue per auction")
    _lines(ax, by_patience, "patience", "equilibrium_revenue", summary, marked=True)
    return ax


def _lines(
    ax: Axes, table: pd.DataFrame, x: str, y: str, summary: pd.DataFrame, *, marked: bool
) -> dict[str, dict[str, Any]]:
    """Draw a line for each mechanism, and return the styles of those that got a colour."""
    every = mechanism_styles(summary)
    featured = list(dict.fromkeys([summary["baseline"].iloc[0], *summary["mechanism"]]))
    styles: dict[str, dict[str, Any]] = {
        name: every[name] | {"markersize": 5} for name in featured[:MOST_LINES]
    }
    entries: dict[str, Artist] = {}
    others: list[Artist] = []
    for name, rows in table.groupby("mechanism", sort=False):
        if style := styles.get(str(name)):
            ax.plot(rows[x], rows[y], markevery=None if marked else [], **style)
            entries[literal(str(name))] = Line2D([], [], **style)
        else:
            others += ax.plot(rows[x], rows[y], color=GREY, linewidth=0.6, zorder=1)
    legend(ax, entries | ({f"{len(others)} more": others[0]} if others else {}))
    return styles
