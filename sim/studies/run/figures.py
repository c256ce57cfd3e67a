"""A figure of the market over its stages."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.sim.reporting.intervals import divide, half_width
from rcpsim.sim.reporting.style import COLOURS, DASHES, GREY, legend, literal, styled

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
    bands: list[tuple[Floats, Floats, str]] = []
    for name, own in rows.groupby(line, sort=False)[figure]:
        series = own.to_numpy().reshape(-1, stages)
        samples = _span_means(series, starts)
        mean = _over_replications(samples)
        if name not in coloured:
            others += ax.plot(x, mean, color=GREY, linewidth=0.6, zorder=1)
            continue
        at, marker = len(entries), "o" if stages <= 3 else ""
        [drawn] = ax.plot(x, mean, color=COLOURS[at], linestyle=DASHES[at], marker=marker)
        bands.append((mean, half_width(samples), COLOURS[at]))
        if figure == "factor" and span > 1:  # A mean alone would hide a cycle.
            for extreme in (np.fmin, np.fmax):
                ends = _over_replications(extreme.reduceat(series, starts, axis=1))
                ax.plot(x, ends, color=COLOURS[at], linewidth=0.5, alpha=0.6, zorder=1.5)
        shown = literal(str(name))
        entries[shown + " " * at * (shown in entries)] = drawn
    if others:
        entries[f"{len(others)} more"] = others[0]
    if figure == "factor":  # Without this, rounding error in a constant factor fills the axis.
        ax.update_datalim([(1, 0.9), (1, 1.02)])
    _draw_bands(ax, x, bands)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.set_title(literal(title), fontsize=10)
    legend(ax, entries)
    return ax


def _draw_bands(ax: Axes, x: Floats, bands: Sequence[tuple[Floats, Floats, str]]) -> None:
    """The axis makes room for a band's usual width. Its rare spikes would flatten the lines."""
    for mean, width, _ in bands:
        if (known := np.isfinite(width)).any():
            room = np.minimum(width[known], 1.5 * np.median(width[known]))
            ax.update_datalim(
                [(x[0], (mean[known] - room).min()), (x[0], (mean[known] + room).max())]
            )
    extent = ax.dataLim.frozen()
    for mean, width, colour in bands:
        alpha = 0.2 if len(bands) < 4 else 0.1
        ax.fill_between(x, mean - width, mean + width, color=colour, alpha=alpha, linewidth=0)
    ax.dataLim.set(extent)


def _over_replications(samples: Floats) -> Floats:
    return divide(np.nansum(samples, axis=0), (~np.isnan(samples)).sum(axis=0))


def _span_means(samples: Floats, starts: Ints) -> Floats:
    present = ~np.isnan(samples)
    sums = np.add.reduceat(np.where(present, samples, 0.0), starts, axis=1)
    return divide(sums, np.add.reduceat(present.astype(np.float64), starts, axis=1))
