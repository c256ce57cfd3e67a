"""95% t intervals over replications."""

import numpy as np
import pandas as pd
import scipy  # Its sub-packages load on first use.

from rcpsim.mechanisms.support.arrays import Floats


def half_width(samples: Floats, axis: int = 0) -> Floats:
    """Half the width of the interval for the mean along `axis`. NaN with under two samples."""
    count = samples.shape[axis]
    if count < 2:
        return np.asarray(samples.sum(axis=axis) * np.nan)
    # Centring on one sample makes equal samples give exactly 0.
    spread = (samples - samples.take([0], axis=axis)).std(axis=axis, ddof=1)
    return np.asarray(scipy.special.stdtrit(count - 1, 0.975) * spread / np.sqrt(count))


def clearly_differ(
    simulated: "pd.Series[float]",
    known: "pd.Series[float]",
    width: "pd.Series[float]",
    small: float,
    margin: float = 1.5,
) -> "pd.Series[bool]":
    """Where the gap is over `margin` times the width and over `small`: ten times that if none."""
    return (simulated - known).abs() > (margin * width).fillna(10 * small).clip(lower=small)


def divide(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, and NaN where the bottom is 0."""
    return np.asarray(top / np.where(bottom == 0, np.nan, bottom))


def ratio(tops: Floats, bottoms: Floats, axis: int = 0) -> tuple[Floats, Floats]:
    """The ratio of the two means along `axis`, and its half-width by the delta method.

    A mean of ratios would be more biased, and undefined if one replication's bottom were 0.
    """
    bottom = bottoms.sum(axis=axis)
    estimate = divide(tops.sum(axis=axis), bottom)
    residuals = tops - np.expand_dims(estimate, axis) * bottoms
    return estimate, divide(half_width(residuals, axis) * tops.shape[axis], bottom)
