"""Adaptive integration over panels, on SciPy's Gauss-Legendre rules.

`scipy.integrate.quad` calls its integrand a point at a time, which is too slow for an equilibrium
search. Here all panels are evaluated in one call, by two rules; where they disagree the panel is
halved. The caller puts an edge at every jump and kink.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from rcpsim.mechanisms.arrays import Floats
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.laws import Law

# The tolerance applies to the coarser rule's error on each panel. The finer one's is far smaller.
_RELATIVE = 1e-9
_MOST_HALVINGS = 120
_MOST_PANELS = 20_000

_COARSE, _FINE = special.roots_legendre(7), special.roots_legendre(12)
_NODES = (np.concatenate([_COARSE[0], _FINE[0]]) + 1) / 2
_WEIGHTS = np.concatenate([_COARSE[1], _FINE[1]]) / 2
_RULES = [0, _COARSE[0].size]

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
