"""Measuring how many stages the reserve takes to respond, from one fall and rise of the bids."""

import math
from functools import cache

import numpy as np

from rcpsim.agents.policies.settling import LEFT
from rcpsim.mechanisms.support.arrays import Floats

# The probe bids high for _LEAD stages, then low for _LEG, then high for _LEG. The last _TAIL
# reserves of each leg are taken as settled.
_LEAD, _LEG, _TAIL = 4, 16, 6
PROBE_STAGES = _LEAD + 2 * _LEG
# A price that fades more slowly than the first of these hasn't settled by the tail.
_SMOOTHINGS = 1 - np.geomspace(0.4, 0.04, 25)
# Fading must leave under this share of what the best window leaves unexplained.
_BETTER = 0.3
# Under a long window, a rival that adapts slowly would pass for smoothing. So fading must also
# leave only noise, or under this share of the whole.
_CLOSE = 0.012


def is_low(played: int) -> bool:
    """Whether the probe bids low after that many stages."""
    return _LEAD <= played < _LEAD + _LEG


def measured_delay(reserves: Floats) -> int:
    """The stages that the probe's mean `reserves` need to settle, and 1 if noise hides them."""
    return max(_counted(np.reshape(reserves[_LEAD:], (2, _LEG))), _extrapolated(reserves))


def _counted(legs: Floats) -> int:
    """The stages before each leg's reserves reach those of its tail."""
    tails = legs[:, -_TAIL:]
    gaps = np.abs(legs - tails.mean(axis=1, keepdims=True))
    noise = np.sqrt(tails.var(axis=1, ddof=1).mean())
    # Both directions are tried because a high quantile rises at once and falls late.
    unsettled = gaps > np.maximum(4 * noise, LEFT * gaps[:, :1])
    return max(1, int(unsettled.cumprod(axis=1).sum(axis=1).max()))


def _extrapolated(reserves: Floats) -> int:
    """The delay of a price that clearly fades towards its goal, as under smoothing, or 0."""
    shapes, delays = _responses()
    # The first stage may have no reserve.
    seen = reserves[1:] - reserves[1:].mean()
    unexplained = seen @ seen - (shapes @ seen) ** 2
    best = int(unexplained.argmin())
    is_clear = unexplained[best] < _BETTER * unexplained[delays == 0].min() - 1e-9 * (seen @ seen)
    left = seen - (shapes[best] @ seen) * shapes[best]
    is_close = left @ left < max(_CLOSE * (seen @ seen), (np.diff(left) ** 2).sum())
    return int(delays[best]) if is_clear and is_close else 0


@cache
def _responses() -> tuple[Floats, Floats]:
    """The probe's reserves under each window and smoothing, centred and of length 1.

    Beside them comes each one's delay, or 0 without smoothing.
    """
    bids = np.array([not is_low(stage) for stage in range(PROBE_STAGES)], float)
    shapes, delays = [], []
    for window in range(1, 2 * _LEG):
        fits = [bids[max(stage - window, 0) : stage].mean() for stage in range(1, PROBE_STAGES)]
        for smoothing in (0, *_SMOOTHINGS) if window <= _LEG - _TAIL else (0,):
            prices = fits[:1]
            for fit in fits[1:]:
                prices.append(fit + smoothing * (prices[-1] - fit))
            shapes.append(prices - np.mean(prices))
            delays.append(smoothing and window - 1 + math.ceil(math.log(LEFT, smoothing)))
    return shapes / np.linalg.norm(shapes, axis=1, keepdims=True), np.array(delays)
