"""The order of the settings, and what keeps the first from being called the winner."""

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.reporting.intervals import clearly_differ, half_width
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.studies.compare.measures import batch_width

# The search's accuracy, as a share of revenue.
ACCURACY = 3e-4


def order_of(revenue: Floats, baseline: int) -> list[int]:
    """Best first and the unsolved last. No reserve wins a tie, since it is the simplest."""
    known = np.nan_to_num(revenue, nan=-1.0)
    known[baseline] *= 1 + 1e-7
    return sorted(range(len(known)), key=lambda at: (-known[at], at != baseline))


def gap_width(solved: Arrays, row: int) -> Floats:
    """The half-width of each row's paired difference from that row. NaN if they are exact."""
    return batch_width(solved["batch_revenue"] - solved["batch_revenue"][row])


def reversed_in_play(played: Floats, first: int) -> np.typing.NDArray[np.bool_]:
    """The rows that clearly earn more than the first in `played`: (settings, replications)."""
    lead = played - played[first]
    return np.asarray(lead.mean(axis=1) > half_width(lead, axis=1) + 1e-9 * played[first].mean())


def off_in_play(solved: Arrays, played: Floats) -> np.typing.NDArray[np.bool_]:
    """The rows whose revenue in the Mesa model is off their equilibrium figure.

    A large-sample figure needs only to be outside the interval, since it can be replaced.
    """
    revenue = pd.Series(solved["equilibrium_revenue"])
    widths = half_width(played, axis=1)
    widths = np.where(
        solved["method"] == "exact", widths, 1.5 * (widths + solved["equilibrium_revenue_ci"])
    )
    means = pd.Series(played.mean(axis=1))
    return clearly_differ(
        means, revenue, pd.Series(widths), 0.01 * revenue.max(), margin=1
    ).to_numpy()


def doubts(
    low: Floats, high: Floats, width: Floats, in_play: np.typing.NDArray[np.bool_]
) -> list[str | None]:
    """Why the first row isn't shown to beat each row, or None where it is.

    The rows are in order. `low` and `high` span their equilibria, `width` is the half-width of
    their gaps to the first, and `in_play` marks those that beat it in the Mesa model.
    """
    accuracy, margin = ACCURACY * high[0], low[0] - high
    several = (high - low > accuracy) | (high[0] - low[0] > accuracy)
    causes = {
        "equilibrium": several & (margin <= accuracy),
        "close": margin <= np.fmax(accuracy, width),
        "play": in_play,
    }
    found = [next((name for name in causes if causes[name][at]), None) for at in range(len(low))]
    return [None, *found[1:]]
