"""The distributions behind the built-in continuous values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rcpsim.mechanisms.noise import GAUSSIAN
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.laws import Law

_TINY = np.finfo(np.float64).tiny


# SciPy has these three, but its overhead per call would be most of an equilibrium search.
@dataclass(frozen=True)
class LognormalLaw:
    mu: float
    sigma: float

    def sf(self, x: Floats) -> Floats:
        return GAUSSIAN.sf((np.log(np.maximum(x, _TINY)) - self.mu) / self.sigma)

    def pdf(self, x: Floats) -> Floats:
        x = np.maximum(x, _TINY)
        return GAUSSIAN.pdf((np.log(x) - self.mu) / self.sigma) / x / self.sigma

    def isf(self, share: Floats) -> Floats:
        return np.exp(self.mu + self.sigma * GAUSSIAN.isf(share))


@dataclass(frozen=True)
class UniformLaw:
    low: float
    high: float

    def sf(self, x: Floats) -> Floats:
        return np.minimum(np.maximum((self.high - x) / (self.high - self.low), 0.0), 1.0)

    def pdf(self, x: Floats) -> Floats:
        return ((x >= self.low) & (x <= self.high)) / (self.high - self.low)

    def isf(self, share: Floats) -> Floats:
        return self.low * share + self.high * (1 - share)


@dataclass(frozen=True)
class ExponentialLaw:
    mean: float

    def sf(self, x: Floats) -> Floats:
        return np.exp(-np.maximum(x, 0.0) / self.mean)

    def pdf(self, x: Floats) -> Floats:
        return (x >= 0) * self.sf(x) / self.mean

    def isf(self, share: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.abs(self.mean * np.log(share))


@dataclass(frozen=True)
class Conditioned:
    """`law` given that it lies in (low, high]."""

    law: Law
    low: float
    high: float

    @cached_property
    def _above(self) -> float:
        return float(self.law.sf(np.array([self.high]))[0])

    @cached_property
    def mass(self) -> float:
        """The chance that `law` lies in the range."""
        return float(self.law.sf(np.array([self.low]))[0]) - self._above

    def sf(self, x: Floats) -> Floats:
        return np.minimum(np.maximum((self.law.sf(x) - self._above) / self.mass, 0.0), 1.0)

    def pdf(self, x: Floats) -> Floats:
        return np.where((x >= self.low) & (x <= self.high), self.law.pdf(x), 0.0) / self.mass

    def isf(self, share: Floats) -> Floats:
        outer = np.where(
            share == 0, 0.0, np.where(share == 1, 1.0, self._above + share * self.mass)
        )
        return np.clip(self.law.isf(outer), self.low, self.high)
