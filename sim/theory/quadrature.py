"""Adaptive integration over panels, on SciPy's Gauss rules.

`scipy.integrate.quad` calls its integrand a point at a time, which is too slow for an equilibrium
search. Here all panels are evaluated in one call, by two rules; where they disagree the panel is
halved. The caller puts an edge at every jump and kink.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.laws import Law

# The tolerance applies to the coarser rule's error on each panel. The finer one's is far smaller.
_RELATIVE = 1e-9
_MOST_HALVINGS = 120
_MOST_PANELS = 20_000
_MOST_EDGES = 3000

# The coarser rule is Lobatto's, whose outer nodes lie just inside the panel's ends. Without them a
# step close to an edge would escape both rules.
_LOBATTO = np.array([-1, *special.roots_jacobi(6, 1, 1)[0], 1])
_GAUSS, _GAUSS_WEIGHTS = special.roots_legendre(12)
_NODES = (np.concatenate([_LOBATTO.clip(-1 + 1e-10, 1 - 1e-10), _GAUSS]) + 1) / 2
_WEIGHTS = np.concatenate([2 / 56 / special.eval_legendre(7, _LOBATTO) ** 2, _GAUSS_WEIGHTS]) / 2
_RULES = [0, _LOBATTO.size]

Integrand = Callable[[Floats], Floats]


def merged(*points: ArrayLike) -> Floats:
    """All the `points` as panel edges: rising, and each once. It is quicker than np.unique."""
    rising: Floats = np.sort(np.concatenate(points))
    return np.append(rising[:-1][rising[:-1] < rising[1:]], rising[-1:])


def integral(function: Integrand, edges: Floats, scale: float) -> float:
    """The integral of `function` from the first edge to the last.

    `scale` is a typical size for such a result. Errors far under it are ignored.
    """

    def estimates(left: Floats, right: Floats) -> Floats:
        return _by_rule(function(_points(left, right))) * (right - left)[:, None]

    return _refine(estimates, edges, scale)


def expectation(function: Integrand, law: Law, edges: Floats, scale: float) -> float:
    """The mean of `function` under `law`, whose mass lies between the first edge and the last.

    Each panel's mass comes from the distribution function, and the density only spreads it within
    the panel. That keeps the result accurate where the density jumps or is unbounded.
    """

    def estimates(left: Floats, right: Floats) -> Floats:
        points = _points(left, right)
        density = np.minimum(law.pdf(points), 1e150) + 1e-200
        means = _by_rule(function(points) * density) / _by_rule(density)
        over_left, over_right = law.sf(np.array([left, right]))
        return np.asarray(means * (over_left - over_right)[:, None])

    return _refine(estimates, edges, scale)


def resolved(law: Law, edges: Floats) -> Floats:
    """`edges`, with more wherever the density has a spike or a jump that the rules would miss."""
    left, right = edges[:-1], edges[1:]
    for _ in range(_MOST_HALVINGS):
        mass = law.sf(left) - law.sf(right)
        seen = _by_rule(np.minimum(law.pdf(_points(left, right)), 1e150))[:, 1] * (right - left)
        middle = (left + right) / 2
        rough = ~(np.abs(seen - mass) <= 1e-8) & (mass > 1e-7) & (right - left > 1e-12 * right)
        if not rough.any():
            return edges
        if edges.size > _MOST_EDGES:
            break
        left, middle, right = left[rough], middle[rough], right[rough]
        edges = merged(edges, middle)
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    raise NoExactValue("the values' density is too ragged to integrate")


def _points(left: Floats, right: Floats) -> Floats:
    return np.asarray(left[:, None] + (right - left)[:, None] * _NODES)


def _by_rule(heights: Floats) -> Floats:
    """Shape (panels, nodes) to each rule's weighted mean, of shape (panels, 2)."""
    return np.add.reduceat(heights * _WEIGHTS, _RULES, axis=1)


def _refine(estimates: Callable[[Floats, Floats], Floats], edges: Floats, scale: float) -> float:
    left, right, total = edges[:-1], edges[1:], 0.0
    for _ in range(_MOST_HALVINGS):
        coarse, fine = estimates(left, right).T
        size = abs(total) + np.abs(fine).sum()
        if not np.isfinite(size) or left.size > _MOST_PANELS:
            break
        rough = ~(np.abs(fine - coarse) <= _RELATIVE * (size + 1e-5 * scale))
        total += float(fine[~rough].sum())
        if not rough.any():
            return total
        left, right = left[rough], right[rough]
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    raise NoExactValue("an integral doesn't converge")
