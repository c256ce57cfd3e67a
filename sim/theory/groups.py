"""The distribution of one bidder's bids: as they are, under many factors, or in a mixture.

Amounts have shape (rows, points), with a row for each factor. One row stands for all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rcpsim.agents.policies.static import BidMap
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats, Ints, blocks
from rcpsim.sim.theory.quadrature import Panels, joined
from rcpsim.sim.theory.ranges import ValueRange, noise_edges

# About so many panels are worked on at a time, which keeps their nodes in the cache.
PANELS_AT_ONCE = 3000


@dataclass(frozen=True)
class Group:
    """`count` independent bidders with the same values, participation and bids.

    Chances are for one of them, per auction: an absent bidder exceeds nothing.
    """

    values: ValueRange
    participation: float
    bid: BidMap
    count: int

    def bids(self, values: Floats) -> Floats:
        return self.bid(values)

    def above(self, x: Floats, *, inclusive: bool = False) -> Floats:
        """The chance of a bid over x, or with `inclusive` of at least x."""
        if atoms := self.values.atoms:
            return self.participation * atoms.tails[self._atoms_under(x, inclusive)]
        return self.participation * self.values.law.sf(self._invert(x, inclusive)[0])

    def density(self, x: Floats) -> Floats:
        """The density of its bids, atoms aside."""
        value, slope = self._invert(x)
        finite = np.isfinite(value)
        density = self.values.law.pdf(np.where(finite, value, self.values.median))
        return np.asarray(self.participation * finite * density / slope)

    def above_with_noise(self, x: Floats, noise: Noise) -> Floats:
        """The chance that a bid plus noise exceeds x."""
        column, offsets = x.reshape(-1, 1), noise_edges(noise)
        rows, chances = np.arange(x.size) // x.shape[1], np.empty(x.size)
        for block in blocks(x.size, 1 + PANELS_AT_ONCE // (self.size + offsets.size)):
            group = self.rows(rows[block])
            values, weights = group.sample([column[block] - offsets])
            chances[block] = (noise.sf(column[block] - group.bids(values)) * weights).sum(axis=1)
        return self.participation * chances.reshape(x.shape)

    def sample(
        self, smooth: Sequence[Floats], steps: Sequence[Floats] = (), least: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Values and their chances, for the mean of a function that is smooth between these bids.

        Values that bid under `least` may be left out.
        """
        if atoms := self.values.atoms:
            return atoms.points[None], atoms.chances[None]
        own = self.values.edges
        low = own[0] if least is None else np.maximum(self._invert(least, True)[0], own[0])

        def as_values(bids: Sequence[Floats]) -> list[Floats]:
            return [np.minimum(np.maximum(self._invert(x)[0], 0.0), own[-1]) for x in bids]

        cuts = [own, np.array(self.bid.values), *as_values(smooth)]
        return Panels.cut(low, own[-1], cuts, as_values(steps)).under(self.values.law)

    def rows(self, rows: Ints) -> "Group":
        """Itself, as it bids in those rows."""
        return self

    @cached_property
    def quantiles(self) -> Floats:
        """Bids that cut its distribution into panels, from the lowest to the highest."""
        return self.bids(self.values.edges)

    @cached_property
    def corners(self) -> Floats:
        """Bids at which its distribution may have a kink."""
        return self.bids(np.append(self.values.edges[[0, -1]], self.bid.values))

    @cached_property
    def atoms(self) -> Floats:
        """The bids that it makes with a positive chance: of atoms, or on flat parts of its map."""
        if atoms := self.values.atoms:
            return self.bids(atoms.points)
        if self._is_linear or self._slopes.all():
            return np.empty(0)
        flat = np.array(self.bid.bids)[self._slopes == 0]
        return np.asarray(flat[self.above(flat, inclusive=True) > self.above(flat)])

    @property
    def size(self) -> int:
        """About how many panels' worth of nodes a mean over it takes."""
        return self.values.edges.size + (a.points.size // 5 if (a := self.values.atoms) else 0)

    @property
    def unbounded(self) -> bool:
        return bool(self.participation and self.bid.slope and math.isinf(self.values.top))

    @property
    def _is_linear(self) -> bool:
        return len(self.bid.values) == 1 and self.bid.slope > 0

    @cached_property
    def _slopes(self) -> Floats:
        return np.append(np.diff(self.bid.bids) / np.diff(self.bid.values), self.bid.slope)

    def _atoms_under(self, x: Floats, strictly: bool) -> Ints:
        return np.searchsorted(self.atoms, x, side="left" if strictly else "right")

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


@dataclass(frozen=True, eq=False)
class Scaled(Group):
    """One bidder that bids a different positive factor times its values in each row."""

    factors: Floats = field(kw_only=True)
    """Shape (rows, 1)."""

    @classmethod
    def of(cls, group: Group, factors: Floats) -> "Scaled":
        return cls(group.values, group.participation, BidMap(1.0), 1, factors=factors)

    def bids(self, values: Floats) -> Floats:
        return self.factors * values

    def rows(self, rows: Ints) -> "Scaled":
        return Scaled.of(self, self.factors[rows])

    def _atoms_under(self, x: Floats, strictly: bool) -> Ints:
        # Dividing x rounds otherwise than multiplying a value does, and the product is the bid.
        assert self.values.atoms
        points, under = self.values.atoms.points, np.less if strictly else np.less_equal
        at = np.searchsorted(points, x / self.factors * (1 - 1e-15))
        padded = np.append(points, np.nan)
        while (passed := under(self.factors * padded[at], x)).any():
            at += passed
        return at

    def _invert(self, x: Floats, least: bool = False) -> tuple[Floats, Floats]:
        return x / self.factors, self.factors


@dataclass(frozen=True)
class Blend:
    """One bidder's bids in a window of stages: each group's, in its share of the auctions."""

    parts: tuple[tuple[Floats, Group], ...]
    """Shares have shape (rows, 1)."""

    count = 1

    def above(self, x: Floats, *, inclusive: bool = False) -> Floats:
        return np.asarray(sum(share * g.above(x, inclusive=inclusive) for share, g in self.parts))

    def density(self, x: Floats) -> Floats:
        return np.asarray(sum(share * group.density(x) for share, group in self.parts))

    def above_with_noise(self, x: Floats, noise: Noise) -> Floats:
        return np.asarray(sum(share * g.above_with_noise(x, noise) for share, g in self.parts))

    @cached_property
    def quantiles(self) -> Floats:
        return joined([group.quantiles for _, group in self.parts])

    @cached_property
    def corners(self) -> Floats:
        return joined([group.corners for _, group in self.parts])

    @cached_property
    def atoms(self) -> Floats:
        return joined([group.atoms for _, group in self.parts])

    @property
    def participation(self) -> float:
        return self.parts[0][1].participation

    @property
    def unbounded(self) -> bool:
        return self.parts[0][1].unbounded
