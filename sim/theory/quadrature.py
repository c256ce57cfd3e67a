"""Integration of many functions at once, one to a row, by Gauss rules on panels.

Nothing adapts while an integral is taken, which is what makes whole arrays cheap. Instead each
distribution is cut once into panels on which it is smooth, and an integrand's panels are those of
all its factors together.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.laws import Law

Integrand = Callable[[Floats], Floats]

_ORDER = 10
_MOST_HALVINGS = 120
_MOST_EDGES = 3000
# Among more steps than this, panels are so narrow that two nodes each will do.
_MANY_STEPS = 300


def merged(*points: ArrayLike) -> Floats:
    """All the `points` as panel edges: rising, and each once. It is quicker than np.unique."""
    rising: Floats = np.sort(np.concatenate(points))
    return np.append(rising[:-1][rising[:-1] < rising[1:]], rising[-1:])


def joined(parts: Sequence[Floats]) -> Floats:
    """Arrays of shape (points,) or (rows, points) side by side, with each row sorted."""
    rows = max(len(part) if part.ndim == 2 else 1 for part in parts)
    whole, at = np.empty((rows, sum(part.shape[-1] for part in parts))), 0
    for part in parts:
        whole[:, at : (at := at + part.shape[-1])] = part
    whole.sort(axis=1)
    return whole


def divided(edges: Floats, pieces: int) -> Floats:
    """Rising `edges`, with each panel cut into equal pieces."""
    inner = edges[..., :-1, None] + np.diff(edges)[..., None] * (np.arange(pieces) / pieces)
    return np.concatenate([inner.reshape(*edges.shape[:-1], -1), edges[..., -1:]], axis=-1)


@dataclass(frozen=True)
class Panels:
    """Rising edges of shape (rows, panels + 1), with `order` nodes in each panel."""

    edges: Floats
    order: int = _ORDER

    @classmethod
    def cut(
        cls, low: ArrayLike, high: ArrayLike, smooth: Sequence[Floats], steps: Sequence[Floats] = ()
    ) -> "Panels":
        """From `low` to `high`, for an integrand that is smooth between all the given points."""
        edges, order = joined([*smooth, *steps]), _ORDER
        if sum(part.shape[-1] for part in steps) > _MANY_STEPS:
            edges, order = joined([divided(joined(smooth), 24), *steps]), 2
        edges = np.minimum(np.maximum(edges, low), high)
        wide = (edges[:, 1:] > edges[:, :-1]).any(axis=0)
        return cls(edges[:, np.append(True, wide)], order)

    @property
    def nodes(self) -> Floats:
        """Shape (rows, panels * order)."""
        left = self.edges[:, :-1, None]
        nodes = left + (self.edges[:, 1:, None] - left) * _rule(self.order)[0]
        return nodes.reshape(len(nodes), -1)

    def integrals(self, function: Integrand) -> Floats:
        """The integral over each panel, of shape (rows, panels)."""
        heights = function(self.nodes)
        means = heights.reshape(len(heights), -1, self.order) @ _rule(self.order)[1]
        return np.asarray(means * (self.edges[:, 1:] - self.edges[:, :-1]))

    def under(self, law: Law) -> tuple[Floats, Floats]:
        """The nodes, and their chances under `law`.

        Each panel's mass comes from the distribution function, and the density only spreads it
        within the panel. That keeps a mean accurate where the density jumps or is unbounded.
        """
        nodes, over = self.nodes, law.sf(self.edges)
        density = np.minimum(law.pdf(nodes), 1e150) + 1e-200
        density, weights = density.reshape(len(nodes), -1, self.order), _rule(self.order)[1]
        mass = (over[:, :-1] - over[:, 1:]) / (density @ weights)
        return nodes, (density * weights * mass[..., None]).reshape(nodes.shape)


def resolved(law: Law, edges: Floats, scale: float) -> Floats:
    """`edges`, with more wherever the density has a spike, a jump or a long tail."""
    left, right = edges[:-1], edges[1:]
    for _ in range(_MOST_HALVINGS):
        panels, over, beyond = Panels(np.stack([left, right], axis=1)), law.sf(left), law.sf(right)
        seen = panels.integrals(lambda x: np.minimum(law.pdf(x), 1e150))[:, 0]
        error = np.abs(seen - over + beyond) * np.minimum((right - left) / scale, 1)
        long = (right > 3 * left) & (left > 0) & ((over - beyond) * right > 1e-10 * scale)
        rough = (~(error <= 1e-10) | long) & (right - left > 1e-12 * np.abs(right))
        if not rough.any():
            return edges
        if edges.size > _MOST_EDGES:
            break
        left, right = halved(left[rough], right[rough])
        edges = merged(edges, left)
    raise NoExactValue("the values' density is too ragged to integrate")


def halved(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The two halves of each panel: by ratio if it spans a large one, as in a tail."""
    long = (right > 8 * left) & (left > right * 1e-30) & (left > 0)
    middle = np.where(long, np.sqrt(np.abs(left)) * np.sqrt(np.abs(right)), (left + right) / 2)
    return np.concatenate([left, middle]), np.concatenate([middle, right])


@functools.cache
def _rule(order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
