"""The figure of a sweep: a line for each setting, against the varied key."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator, PercentFormatter

from rcpsim.sim.reporting.style import GREY, MOST_LINES, legend, literal, mechanism_styles, styled
from rcpsim.sim.studies.sweep.shares import Shares

_MOST_TICKS = 12


def plot_variants(
    rows: pd.DataFrame,
    drawn: "pd.Series[bool]",
    figure: str,
    ax: Axes | None,
    labels: tuple[str, str, str],
) -> Axes:
    """Those of the `revenue_rows` that are `drawn`, against their column `x`.

    `labels` are those of the two axes, and the title. The safest settings get the colours.
    """
    ax = styled(ax, literal(labels[0], 60), labels[1])
    ax.set_title(literal(labels[2]), fontsize=10)
    shares = Shares(rows)
    rows = rows.assign(line=_lines(rows), x=_placed(rows["x"], ax))
    if figure == "share":
        best = rows["market"].map(shares.revenue.max())
        rows = rows.assign(**{name: rows[name] / best for name in ("revenue", "low", "high")})
        ax.yaxis.set_major_formatter(PercentFormatter(1))
    styles = mechanism_styles(rows.assign(mechanism=rows["line"]))
    by_safety = rows.iloc[shares.ranking().index.get_indexer(pd.Index(rows["setting"])).argsort()]
    entries: dict[str, Artist] = {}
    grey: list[Artist] = []
    for at, line in enumerate(by_safety["line"].unique()):
        own = rows[drawn & (rows["line"] == line)].sort_values("x").drop_duplicates("x")
        if at >= MOST_LINES:
            grey += ax.plot(own["x"], own["revenue"], ".-", color=GREY, linewidth=0.6, zorder=1)
            continue
        [entries[literal(line)]] = ax.plot(own["x"], own["revenue"], markersize=4.5, **styles[line])
        ax.vlines(own["x"], own["low"], own["high"], color=styles[line]["color"], alpha=0.5)
    legend(ax, entries | ({f"{len(grey)} more": grey[0]} if grey else {}))
    return ax


def _lines(rows: pd.DataFrame) -> "pd.Series[str]":
    """Along a mechanism's own key, a line follows one place in the scenario's list of settings."""
    if rows["market"].iloc[0] or rows.groupby("variant").size().nunique() > 1:
        return rows["setting"]
    names: dict[object, str] = {}
    for place, settings in rows.groupby("place")["setting"]:
        first, *rest = (setting.split(" ") for setting in settings)
        name = " ".join(word for word in first if all(word in other for other in rest))
        names[place] = name if name and name not in names.values() else f"{name} #{len(names) + 1}"
    return rows["place"].map(names)


def _placed(values: "pd.Series[Any]", ax: Axes) -> "pd.Series[Any]":
    """Where each value lies on the axis, which gets its scale and ticks."""
    if values.dtype.kind in "iuf" and np.isfinite(values).all():
        ticks = np.unique(values)
        if len(ticks) > 2 and ticks[0] > 0 and ticks[-1] >= 10 * ticks[0] and _is_geometric(ticks):
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(NullLocator())
        if len(ticks) <= _MOST_TICKS:
            ax.set_xticks(ticks, [f"{tick:,g}" for tick in ticks])
        return values
    names = np.unique(values) if values.dtype.kind == "f" else values.unique()
    shown = [literal(f"{x:g}" if isinstance(x, float) else str(x), 24) for x in names]
    step = -(-len(names) // (2 * _MOST_TICKS))
    slant: Any = {"rotation": 40, "ha": "right"} if sum(map(len, shown)) > 40 else {}
    ax.set_xticks(range(0, len(names), step), shown[::step], **slant)
    return values.map({name: at for at, name in enumerate(names)})


def _is_geometric(ticks: Any) -> bool:
    """Whether they are more evenly spread on a log scale."""
    return bool(
        np.diff(np.log(ticks)).max() / np.ptp(np.log(ticks)) < np.diff(ticks).max() / np.ptp(ticks)
    )
