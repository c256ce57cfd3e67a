"""A costly function of money, replaced by polynomials on panels.

A search asks again and again what the same rivals bid. With a table its cost doesn't grow with
their number. SciPy's splines have no rule for where to put their knots.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.theory.quadrature import Integrand, halved

_DEGREE = 15
_MOST_PANELS = 20_000
# The nodes include both ends, so that no step of a monotone function can hide between them.
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _DEGREE - n)) for n in range(_DEGREE + 1)]
)


@dataclass(frozen=True)
class Table:
    """A continuous, monotone function that is constant beyond the outer `edges`."""

    edges: Floats
    powers: Floats
    """Shape (degree + 1, panels): each panel's polynomial on [-1, 1], highest power first."""

    @classmethod
    def of(cls, function: Integrand, edges: Floats, scale: float) -> "Table":
        """Halve the panels until the last Chebyshev terms are negligible for a chance.

        `function` gets rows of nodes. On a panel far narrower than `scale` more error is allowed,
        or a kink would be halved for ever.
        """
        left, right, starts, kept = edges[:-1], edges[1:], [], []
        while left.size:
            heights = function(left[:, None] + (right - left)[:, None] * (_NODES + 1) / 2)
            series = heights @ _TO_SERIES
            if left.size > _MOST_PANELS or not np.isfinite(series).all():
                raise NoExactValue("an integral doesn't converge")
            error = np.abs(series[:, -2:]).sum(axis=1) * np.minimum(30 * (right - left) / scale, 1)
            rough = (error > 1e-9 * (heights.max(axis=1) + 0.01)) & (right - left > 1e-12 * right)
            starts.append(left[~rough])
            kept.append(series[~rough])
            left, right = halved(left[rough], right[rough])
        order = np.argsort(found := np.concatenate(starts))
        powers = (np.concatenate(kept)[order] @ _TO_POWERS).T[::-1].copy()
        return cls(np.append(found[order], edges[-1]), powers)

    def __call__(self, x: Floats) -> Floats:
        x = np.minimum(np.maximum(x, self.edges[0]), self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], x)
        left = self.edges.take(panel)
        where = 2 * (x - left) / (self.edges.take(panel + 1) - left) - 1
        powers = self.powers.take(panel, axis=1)
        height: Floats = powers[0]
        for power in powers[1:]:
            height *= where
            height += power
        return height
