"""The anonymous reserve that earns most, for many markets at once."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.theory.groups import Blend, Group
from rcpsim.sim.theory.quadrature import Integrand, Panels, divided, joined
from rcpsim.sim.theory.roots import secant_roots

Groups = Sequence[Group | Blend]
Mixer = Callable[[Integrand, Floats], Floats]


def find(
    groups: Groups, mixer: Mixer | None, edges: Floats, corners: Floats, atoms: Floats
) -> Floats:
    """Shape (rows, 2): the lowest and the highest of the best, which is a peak or an atom.

    `mixer` averages a function of the bids over the items' quality, if they differ. The rest are
    bids of shape (rows, points).
    """
    slope = partial(_slope, groups, mixer is None)
    mixed = mixer or (lambda function, x: function(x))
    peaks = _peaks(partial(mixed, slope), edges, corners)
    candidates = joined([peaks, atoms])
    if candidates.shape[1] == 1:
        return candidates.repeat(2, axis=1)
    # The gain over no reserve, unlike revenue, keeps its digits where a reserve hardly matters.
    panels = Panels.cut(0.0, candidates[:, -1:], [0 * edges[:, :1], edges, corners], [candidates])
    raised = panels.integrals(partial(mixed, partial(_second_below, groups))).cumsum(axis=1)
    at = np.array([np.searchsorted(*pair) for pair in zip(panels.edges, candidates, strict=True)])
    raised = np.take_along_axis(np.hstack([0 * edges[:, :1], raised]), at, axis=1)
    unsold = mixed(partial(_highest_below, groups, True), candidates)
    # A fit chooses among highest bids, so an atom that is never the highest isn't a candidate.
    possible = mixed(partial(_highest_below, groups, False), candidates) > unsold
    possible |= (candidates[:, :, None] == peaks[:, None, :]).any(axis=2) & (candidates > 0)
    gain, rounding = np.where(possible, raised - candidates * unsold, -np.inf), 1e-12 * raised
    best = possible & (gain + rounding >= (gain - rounding).max(axis=1, keepdims=True))
    high = np.where(best, candidates, 0.0).max(axis=1)
    low = np.where(best, candidates, high[:, None]).min(axis=1)
    return np.stack([low, np.where((best * raised).any(axis=1), high, low)], axis=1)


def _peaks(slope: Integrand, edges: Floats, corners: Floats) -> Floats:
    """Where the slope turns negative. Rows with fewer such places are padded with 0."""
    pieces = min(max(300 // edges.shape[1], 3), 8)
    grid = joined([divided(edges, pieces), corners * (1 - 1e-14), corners * (1 + 1e-14)])
    grid = np.maximum(grid, 1e-150 * grid[:, -1:])
    falling = slope(grid) < 0
    turns = falling[:, 1:] & ~falling[:, :-1]
    peaks = []
    for _ in range(max(turns.sum(axis=1).max(), 1)):
        rows, at, found = np.arange(len(grid)), turns.argmax(axis=1), turns.any(axis=1)
        low, high = (np.where(found, grid[rows, at + side], 0.0)[:, None] for side in (0, 1))
        peaks.append(secant_roots(slope, low, high, (low + high) / 2))
        turns[rows, at] = False
    return np.hstack(peaks)


def _slope(groups: Groups, rescaled: bool, x: Floats) -> Floats:
    """Revenue's slope in the reserve, sum of G_i (1 - B_i - x b_i), or a positive multiple of it.

    The slope itself would underflow with hundreds of bidders, and lose its sign.
    """
    # Built up a group at a time by the product rule, which holds where a chance is 0 too.
    below, slope = np.ones_like(x), np.zeros_like(x)
    for group in groups:
        above = group.above(x)
        own = group.count * (above - x * np.minimum(group.density(x), 1e150))
        below, slope = below * (1 - above), slope * (1 - above) + below * own
        others = (1 - above) ** (group.count - 1)
        if rescaled:
            others = ((above < 1) | (group.count == 1)) / np.maximum(below + np.abs(slope), 1e-300)
        below, slope = below * others, slope * others
    return slope


def _highest_below(groups: Groups, strictly: bool, x: Floats) -> Floats:
    chances = [(1 - group.above(x, inclusive=strictly)) ** group.count for group in groups]
    return np.asarray(np.prod(chances, axis=0))


def _second_below(groups: Groups, x: Floats) -> Floats:
    none, one = np.ones_like(x), np.zeros_like(x)
    for group in groups:
        above = group.above(x)
        others = (1 - above) ** (group.count - 1)
        none, one = none * (1 - above), one * (1 - above) + none * group.count * above
        none, one = none * others, one * others
    return none + one
