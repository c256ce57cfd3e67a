"""An item's quality, which multiplies every bid in its auction."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rcpsim.agents.policies.static import BidMap
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats, blocks
from rcpsim.scenarios.items import Items
from rcpsim.sim.theory.groups import PANELS_AT_ONCE, Group
from rcpsim.sim.theory.quadrature import Integrand, Panels, joined
from rcpsim.sim.theory.ranges import ValueRange
from rcpsim.sim.theory.tabulation import Table

_TINY = 1e-150
_FEW = 12


@dataclass(frozen=True)
class Quality:
    """Given the quality q, bidders are independent, and a reserve r acts as r / q would."""

    values: ValueRange

    def mixed(self, function: Integrand, x: Floats, cuts: Sequence[Floats]) -> Floats:
        """The mean of function(x / q), for a function of bids that is smooth between `cuts`."""
        bids, means = np.maximum(joined(cuts), _TINY), np.empty(x.shape)
        size = len(x) * (self._group.size + bids.shape[1] * (not self.values.atoms))
        for part in blocks(x.shape[1], 1 + PANELS_AT_ONCE // size):
            some = x[:, part]
            ratios = (some[:, :, None] / bids[:, None, :]).reshape(-1, bids.shape[1])
            qualities, chances = self._group.sample([ratios])
            points = some.reshape(-1, 1) / np.maximum(qualities, _TINY)
            points = np.where(qualities > 0, points, 1 / _TINY)
            heights = function(points.reshape(len(x), -1)).reshape(points.shape)
            means[:, part] = (heights * chances).sum(axis=1).reshape(some.shape)
        return means

    def meets(self, price: Floats, bids: Floats) -> tuple[Floats, Floats]:
        """The mean of q, counting 0 where q times a bid is under the price, and its chance."""
        least = price / np.maximum(bids, _TINY)
        return _mean_from(self.values)(least), self._group.above(least, inclusive=True)

    def spread(self, bids: Floats) -> Floats:
        """Edges for a mixture of a function that has these."""
        if self.values.atoms and self.edges.size <= _FEW:
            return joined([bids * quality for quality in self.edges])
        # Anything else smooths the function, so a few will do.
        qualities = self.values.law.isf(np.array([1 - 1e-6, 0.9, 0.5, 0.1, 1e-6]))
        every = joined([bids * quality for quality in qualities])
        return every[:, np.linspace(0, every.shape[1] - 1, 2 * _FEW).astype(np.intp)]

    @cached_property
    def edges(self) -> Floats:
        """Its positive atoms, or the edges of its panels."""
        every = self.values.atoms.points if self.values.atoms else self.values.edges
        return np.maximum(every, _TINY)

    @cached_property
    def _group(self) -> Group:
        return Group(self.values, 1.0, BidMap(1.0), 1)


def quality_of(items: Items | None) -> Quality | None:
    """The items' quality. Raises NoExactValue if values depend on each other in any other way."""
    if items and items.file:
        raise NoExactValue("a replayed log has no large-sample form")
    return Quality(ValueRange.of(items.quality)) if items and items.quality else None


@functools.lru_cache(maxsize=8)
def _mean_from(values: ValueRange) -> Integrand:
    """The function of t that is the mean of the quality, counting 0 where it is under t."""
    if atoms := values.atoms:
        sums = np.append((atoms.points * atoms.chances)[::-1].cumsum()[::-1], 0.0)
        return lambda least: sums[np.searchsorted(atoms.points, least)]

    def relative(least: Floats) -> Floats:
        start = least.reshape(-1, 1)
        points, chances = Panels.cut(start, np.inf, [values.edges]).under(values.law)
        return np.asarray((points * chances).sum(axis=1).reshape(least.shape) / values.median)

    table = Table.of(relative, values.edges, values.median)
    return lambda least: values.median * table(least)
