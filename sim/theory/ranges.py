"""Distributions of values and of noise, cut into panels once and for all."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rcpsim.agents import Values
from rcpsim.agents.values.kinds import BuiltinValues
from rcpsim.agents.values.laws import Atoms
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.laws import Law
from rcpsim.sim.theory.quadrature import merged, resolved

# Panels are cut at these upper-tail shares, so they follow the distribution at any scale of money.
_BODY = np.array([1 - 1e-12, 1 - 1e-7, 1 - 1e-3, 0.9, 0.5, 0.1, 1e-3, 1e-7])


@dataclass(frozen=True, eq=False)
class ValueRange:
    """A value distribution, with panel edges that hold all but a negligible part of its mean."""

    law: Law
    edges: Floats
    """For atoms, only the lowest and the highest."""
    median: float
    """A typical value. For atoms it is the mean, since half of them may be 0."""
    top: float
    """The end of the support, which may be infinite."""

    @classmethod
    def of(cls, values: Values) -> "ValueRange":
        if not (isinstance(values, BuiltinValues) and is_builtin(values)):
            raise NoExactValue("plug-in values have no large-sample form")
        law = values._law()
        return _atomic(law) if isinstance(law, Atoms) else _continuous(law)  # type: ignore[arg-type]

    @property
    def atoms(self) -> Atoms | None:
        return self.law if isinstance(self.law, Atoms) else None


@functools.lru_cache(maxsize=32)
def _atomic(law: Atoms) -> ValueRange:
    return ValueRange(law, law.points[[0, -1]], float(law.points @ law.chances), law.points[-1])


@functools.lru_cache(maxsize=256)
def _continuous(law: Law) -> ValueRange:
    low, median, top = law.isf(np.array([1.0, 0.5, 0.0])).tolist()
    edges, neglected = [low, *law.isf(_BODY)], math.inf
    for share in np.logspace(-12, -297, 96):
        with np.errstate(over="ignore"):
            edge = float(law.isf(np.array([share]))[0])
        if neglected <= 1e-12 * median or not edge < 1e140:
            break
        edges.append(edge)
        neglected = edge * share
    if not (neglected <= 1e-7 * median and np.isfinite(edges).all()):
        raise NoExactValue("the values' tail is too heavy to integrate")
    if math.isfinite(top):  # Quantiles that crowd an end of the support would be wasted panels.
        room = 1e-2 * (top - low)
        edges = [low, top, *(x for x in edges if x < top - min(room, 1e-2 * (top - median)))]
    edges = [low, *(x for x in edges if x > low + 1e-2 * (median - low))]
    return ValueRange(law, resolved(law, merged(edges), median), median, top)


@functools.lru_cache(maxsize=64)
def noise_edges(noise: Noise) -> Floats:
    """Panel edges for the noise: its quantiles, its ends, and 0, where Laplace has its kink."""
    edges = np.append(noise.isf(np.append(_BODY, [1e-12, 1.0, 0.0])), 0.0)
    spread = float(np.ptp(noise.isf(np.array([0.1, 0.9]))))
    return resolved(noise, merged(edges[np.isfinite(edges)]), spread)
