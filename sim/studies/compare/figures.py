"""The figures of mechanisms under strategic play."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rcpsim.sim.reporting.style import COLOURS, DASHES, GREY, MARKERS, legend, literal, styled

_MOST_RANKED = 100


def plot_ranking(summary: pd.DataFrame, ax: Axes | None) -> Axes:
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
    curves: pd.DataFrame, own: pd.DataFrame, featured: Sequence[str], ax: Axes | None
) -> Axes:
    """One bidder's utility against its factor, from its rows of a comparison's two tables."""
    ax = styled(ax, "shading factor", "utility per auction")
    ax.set_title(literal(own["bidder"].iloc[0]), fontsize=10)
    styles = _lines(ax, curves, "factor", "utility", featured, marked=False)
    for _, row in own[own["mechanism"].isin(styles)].iterrows():
        ax.plot(
            row["best_response"],
            row["truthful_utility"] + row["regret"],
            **styles[row["mechanism"]],
        )
    return ax


def plot_patience(by_patience: pd.DataFrame, featured: Sequence[str], ax: Axes | None) -> Axes:
    """Equilibrium revenue against patience."""
    ax = styled(ax, "patience", "equilibrium revenue per auction")
    _lines(ax, by_patience, "patience", "equilibrium_revenue", featured, marked=True)
    return ax


def _lines(
    ax: Axes, table: pd.DataFrame, x: str, y: str, featured: Sequence[str], *, marked: bool
) -> dict[str, dict[str, Any]]:
    """Draw a line for each mechanism, and return the styles of those that got a colour."""
    # Black, the last colour, goes to the first of `featured`: no reserve.
    styles: dict[str, dict[str, Any]] = {
        name: {
            "color": COLOURS[at],
            "linestyle": DASHES[at],
            "marker": MARKERS[at],
            "markersize": 5,
        }
        for at, name in enumerate(featured[: len(COLOURS)], start=-1)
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
