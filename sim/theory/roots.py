"""Solving for a price, whether the bids are a distribution or a log."""

from collections.abc import Callable

import numpy as np

from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats

_MOST_SECANTS = 24
_SECTIONS = 16


def secant_roots(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, start: Floats
) -> Floats:
    """Where each of many continuous, falling functions reaches 0, or `low` if it has already.

    All arrays have shape (rows, 1), and `function` takes any number of columns. A step that
    would leave the bracket shrinks it instead, and what doesn't converge goes to `least_roots`.
    """
    x = np.minimum(np.maximum(start, low), high)
    last, before = x, np.nan * x
    done, untried = np.zeros(x.shape, bool), x > low
    for turn in range(_MOST_SECANTS):
        value = function(x)
        over = value > 0
        low, high = np.where(over, x, low), np.where(over, high, x)
        untried &= ~over & (x > low)
        with np.errstate(all="ignore"):
            step = value * (x - last) / (before - value) if turn else np.where(over, x, -x) / 64
        near = (np.abs(step) <= 1e-8 * x) & (np.abs(x - last) <= 1e-4 * x) & (turn > 0)
        aim = np.minimum(np.maximum(x + step, low), high)
        middle = np.minimum((low + high) / 2, np.where(low > 0, 4 * low, high / 4))
        moved = np.where(near | ((aim > low) & (aim < high)), aim, np.where(untried, low, middle))
        last, before, x = x, value, np.where(done, x, moved)
        done |= near | (high - low <= 1e-13 * high)
        if done.all():
            return x
    return np.where(done, x, least_roots(function, low, high))


def least_roots(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The least floats at which falling functions are at most 0: exact even where they jump.

    Floats that aren't negative are in the order of their bits, so the search is over integers.
    """
    left, right = (low + 0.0).view(np.int64) - 1, (high + 0.0).view(np.int64)
    while (width := right - left).max() > 1:
        stride = -(-width // _SECTIONS)
        points = np.minimum(left + stride * np.arange(1, _SECTIONS), right)
        over = (function(points.view(np.float64)) > 0).sum(axis=1, keepdims=True)
        left = np.minimum(left + stride * over, right - 1)
        right = np.minimum(left + stride, right)
    return np.asarray(right.view(np.float64))


def clearing_root(
    demand: Callable[[float], float],
    lam: float,
    bids: float,
    bid_over: Callable[[float], float],
    noise: Noise | None,
) -> float:
    """The price at which `demand`, the bids an auction that exceed it, falls to `lam` > 0.

    An auction has at most `bids` bids, and `bid_over(share)` is exceeded by at most that share.
    """
    if lam >= bids:
        return 0.0
    # A noisy bid exceeds the sum of two quantiles only if the bid or the noise exceeds its own.
    share = lam / 4 / bids
    high = bid_over(share) + (max(float(noise.isf(np.array([share]))[0]), 0.0) if noise else 0.0)
    excess = np.vectorize(lambda price: demand(float(price)) - lam, otypes=[float])
    ends = np.array([[[0.0]], [[high]], [[high / 4]]])
    return float(secant_roots(excess, *ends)[0, 0])
