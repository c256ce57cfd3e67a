"""A figure of the market over its stages."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rcpsim.mechanisms.arrays import Floats, Ints
from rcpsim.sim.figures.style import COLOURS, DASHES, GREY, legend, literal, styled
from rcpsim.sim.intervals import divide, half_width

_MOST_POINTS = 200


def plot_over_stages(
    rows: pd.DataFrame,
    line: str,
    figure: str,
    featured: Sequence[str],
    ax: Axes | None,
    title: str = "",
) -> Axes:
    """`figure` against the stage, with a line for each value of the column `line`.

    `rows` has one row for each such value, replication and stage. The first few of `featured`
    get a colour and a band, and the rest are grey. Long runs are averaged over spans of stages.
    """
    stages = int(rows["stage"].max())
    span = math.ceil(stages / _MOST_POINTS)
    span += span % 2 if span > 1 else 0  # An odd span would turn a two-stage cycle into a ripple.
    starts = np.arange(0, stages, span)
    x = (starts + 1 + np.minimum(starts + span, stages)) / 2
    xlabel = "stage" if span == 1 else f"stage (means of {span})"
    ax = styled(ax, xlabel, figure.replace("_", " "))
    coloured = set(featured[: len(COLOURS)])
    entries: dict[str, Artist] = {}
    others: list[Artist] = []
    for name, own in rows.groupby(line, sort=False)[figure]:
        samples = _span_means(own.to_numpy().reshape(-1, stages), starts)
        mean = divide(np.nansum(samples, axis=0), (~np.isnan(samples)).sum(axis=0))
        if name not in coloured:
            others += ax.plot(x, mean, color=GREY, linewidth=0.6, zorder=1)
            continue
        at, width = len(entries), half_width(samples)
        marker = "o" if stages <= 3 else ""
        [drawn] = ax.plot(x, mean, color=COLOURS[at], linestyle=DASHES[at], marker=marker)
        ax.fill_between(x, mean - width, mean + width, color=COLOURS[at], alpha=0.18, linewidth=0)
        shown = literal(str(name))
        entries[shown + " " * at * (shown in entries)] = drawn
    if others:
        entries[f"{len(others)} more"] = others[0]
    if figure == "factor":  # Without this, rounding error in a constant factor fills the axis.
        ax.update_datalim([(1, 0.9), (1, 1.02)])
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set_title(literal(title), fontsize=10)
    legend(ax, entries)
    return ax


def _span_means(samples: Floats, starts: Ints) -> Floats:
    present = ~np.isnan(samples)
    sums = np.add.reduceat(np.where(present, samples, 0.0), starts, axis=1)
    return divide(sums, np.add.reduceat(present.astype(np.float64), starts, axis=1))
