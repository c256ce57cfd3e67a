"""What an auction pays under a random reserve r = max(price + noise, 0), in closed form.

With highest bid h and second bid s, the seller gets (s - r)+ plus r if r <= h, and the winner
keeps (h - r)+ less (s - r)+. So every figure is made of the two expectations below.
"""

import math

import numpy as np

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import GAUSSIAN, Noise
from rcpsim.mechanisms.support.arrays import Floats

_LAPLACE = Noise.of("laplace", 1.0).shape


def excess(bids: Floats, price: float, noise: Noise | None) -> Floats:
    """E[(bid - r)+] for each bid."""
    if noise is None:
        gaps = bids - price
        return np.maximum(gaps, 0, out=gaps)
    return _cdf_integral(bids - price, noise) - _cdf_integral(np.array(-price), noise)


def reserve_met(bids: Floats, price: float, noise: Noise | None) -> Floats:
    """E[r; r <= bid] for each bid."""
    if noise is None:
        return np.asarray(price * (bids >= price))
    return bids * noise.sf(price - bids) - excess(bids, price, noise)


def _cdf_integral(x: Floats, noise: Noise) -> Floats:
    """The integral of the noise's CDF from 0 to x. expm1 keeps it accurate under wide noise."""
    size = np.abs(x) * noise.epsilon
    if noise.shape == _LAPLACE:
        return np.asarray(np.maximum(x, 0) + np.expm1(-size) / (2 * noise.epsilon))
    if noise.shape == GAUSSIAN:
        bell = np.expm1(-0.5 * np.minimum(size, 40) ** 2) / math.sqrt(2 * math.pi)
        return np.asarray(x * noise.sf(-x) + bell / noise.epsilon)
    raise NoExactValue("the noise is neither Laplace nor Gaussian")
