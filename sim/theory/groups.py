"""The distribution of one bidder's bids, shared by all who are alike."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rcpsim.agents import Values
from rcpsim.agents.policies.static import BidMap
from rcpsim.agents.values.kinds import BuiltinValues
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.laws import Law
from rcpsim.sim.theory.quadrature import Integrand, expectation, merged, resolved

# Panels are cut at these upper-tail shares, so they follow the distribution at any scale of money.
_BODY = np.array([1 - 1e-12, 1 - 1e-8, 1 - 1e-4, 0.98, 0.8, 0.5, 0.2, 0.02, 1e-4, 1e-6, 1e-9])


@dataclass(frozen=True, eq=False)
class ValueRange:
    """A value distribution, with panel edges that hold all but a negligible part of its mean."""

    law: Law
    edges: Floats
    median: float
    top: float
    """The end of the support, which may be infinite."""

    @classmethod
    def of(cls, values: Values) -> "ValueRange":
        if not (isinstance(values, BuiltinValues) and is_builtin(values)):
            raise NoExactValue("plug-in values have no large-sample form")
        law = values._law()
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
        return cls(law, resolved(law, merged(edges, [top] * math.isfinite(top))), median, top)


@functools.lru_cache(maxsize=64)
def noise_edges(noise: Noise) -> Floats:
    """Panel edges for the noise: its quantiles, its ends, and 0, where Laplace has its kink."""
    edges = np.append(noise.isf(np.append(_BODY, [1e-12, 1.0, 0.0])), 0.0)
    return np.unique(edges[np.isfinite(edges)])


@dataclass(frozen=True)
class Group:
    """`count` independent bidders with the same values, participation and bids.

    Chances and means are for one of them, per auction: an absent bidder exceeds nothing.
    """

    values: ValueRange
    participation: float
    bid: BidMap
    count: int

    def above(self, x: Floats, *, inclusive: bool = False) -> Floats:
        """The chance of a bid over x, or with `inclusive` of at least x."""
        return self.participation * self.values.law.sf(self._invert(x, inclusive)[0])

    def density(self, x: Floats) -> Floats:
        """The density of its bids, atoms aside."""
        value, slope = self._invert(x)
        finite = np.isfinite(value)
        density = self.values.law.pdf(np.where(finite, value, self.values.median))
        return np.asarray(self.participation * finite * density / slope)

    def mean(self, function: Integrand, bid_edges: Floats, scale: float) -> float:
        """The mean of a function of its value, which may jump where the bid is at `bid_edges`."""
        own = self.values.edges
        cuts = np.concatenate([self._invert(bid_edges)[0], self.bid.values])
        edges = merged(own, cuts[(cuts > own[0]) & (cuts < own[-1])])
        return self.participation * expectation(function, self.values.law, edges, scale)

    @cached_property
    def quantiles(self) -> Floats:
        """Bids that cut its distribution into panels, from the lowest to the highest."""
        return self.bid(self.values.edges)

    @cached_property
    def corners(self) -> Floats:
        """Bids at which its distribution may have a jump or a kink."""
        return np.concatenate([self.quantiles[[0, -1]], self.bid.bids])

    @property
    def top(self) -> float:
        """Its highest possible bid, which may be infinite."""
        return math.inf if self.bid.slope and math.isinf(self.values.top) else self.quantiles[-1]

    @cached_property
    def atoms(self) -> Floats:
        """The bids that it makes with a positive chance, on the flat parts of its map."""
        if self._is_linear or self._slopes.all():
            return np.empty(0)
        flat = np.array(self.bid.bids)[self._slopes == 0]
        return np.asarray(flat[self.above(flat, inclusive=True) > self.above(flat)])

    @property
    def _is_linear(self) -> bool:
        return len(self.bid.values) == 1 and self.bid.slope > 0

    @cached_property
    def _slopes(self) -> Floats:
        return np.append(np.diff(self.bid.bids) / np.diff(self.bid.values), self.bid.slope)

    def _invert(self, x: Floats, least: bool = False) -> tuple[Floats, Floats | float]:
        """The greatest value that bids at most x, or the least that bids x, and the slope there."""
        if self._is_linear:
            return (x - self.bid.bids[0]) / self.bid.slope, self.bid.slope
        knot = np.searchsorted(self.bid.bids, x, side="left" if least else "right") - 1
        # Only past the last knot can the piece found be flat.
        flat = self._slopes[knot] == 0
        slope = np.where(flat, 1.0, self._slopes[knot])
        value = np.take(self.bid.values, knot) + (x - np.take(self.bid.bids, knot)) / slope
        return np.where(knot < 0, -np.inf, np.where(flat, np.inf, value)), slope
