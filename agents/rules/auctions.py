"""What a rule wins and pays once the prices are set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rcpsim.agents.rules.table import Table, middles, others_below
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.support.arrays import Floats

# Every step up wins this much more, so that a bid which changes nothing is truthful.
_TRACE = 1e-14
_NOISE_SHARES = np.array([1e-6, 0.01, 0.15, 0.85, 0.99, 1 - 1e-6])
_VALUE_SHARES = np.array([0.6, 0.2, 0.02, 1e-5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _draws(table: Table, prices: Floats, law: ReserveLaw) -> tuple[Floats, Floats]:
    """Draws of the noise that integrate over it, from the lowest, and their chances."""
    if law.noise is None:
        return np.zeros(1), np.ones(1)
    cuts = law.noise.isf(_NOISE_SHARES)
    values = table.value(_VALUE_SHARES * table.present) - prices[0]
    # Beyond these ends every reserve is 0, or next to nothing is sold.
    low = max(cuts.min(), -prices.max())
    high = max(min(cuts.max(), table.amounts[-1] - prices.min()), low)
    edges = np.unique(np.clip(np.concatenate([cuts, values, [0.0, -prices[0]]]), low, high))
    over, halves = law.noise.sf(edges), np.diff(edges)[:, None] / 2
    draws = edges[:-1, None] + halves * (1 + _NODES)
    chances = _WEIGHTS * (law.noise.pdf(draws) + 1e-300)
    chances *= -np.diff(over)[:, None] / chances.sum(axis=1, keepdims=True)
    return (
        np.concatenate([edges[:1], draws.ravel(), edges[-1:]]),
        np.concatenate([1 - over[:1], chances.ravel(), over[-1:]]),
    )


@dataclass(frozen=True, eq=False)
class Auctions:
    """The auctions that the bidder meets, in states that differ in their reserves.

    A rule's shares have shape (states, amounts), and fall along each row.
    """

    table: Table
    """On the grid of the bids on offer."""
    values: Table
    """The same on a finer grid, for the bidder's values."""
    chances: Floats
    """Of each state. If some auctions are skipped, they are the last."""
    reserves: Floats
    """Shape (groups, states)."""
    eager: bool

    @classmethod
    def under(
        cls, table: Table, grid: Floats, prices: Floats, law: ReserveLaw, eager: bool
    ) -> "Auctions":
        """The auctions with a price for each group, and the noise and skips of `law`."""
        draws, chances = _draws(table, prices, law)
        if law.skip_rate:
            draws = np.append(draws, -np.inf)
            chances = np.append(chances * (1 - law.skip_rate), law.skip_rate)
        return cls(table.on(grid), table, chances, np.maximum(prices[:, None] + draws, 0.0), eager)

    def respond(self, costs: Floats | float = 0.0) -> Floats:
        """The best shares if each step up the grid had that cost.

        A step is worth taking from the value at which what it wins covers what it pays. Bids
        rise with values, so steps whose values are out of order are pooled.
        """
        wins, pays = self.steps
        regress = scipy.optimize.isotonic_regression
        rows = zip((pays + costs) / wins, wins, strict=True)
        values = np.array([regress(row, weights=weights).x for row, weights in rows])
        return np.asarray(np.interp(values, self.values.amounts, self.values.reach[0]))

    def utility(self, shares: Floats) -> float:
        wins, pays = self.steps
        return float(self.chances @ (wins * self.values.worth(shares) - pays * shares).sum(axis=1))

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """How much more often each step up the grid wins, and how much more it pays."""
        table, own = self.table, self.reserves[0]
        counts = table.counts[1:, None, None]
        reach = table.reach[1:, None]
        at_own = table.at([own] * len(table.reach))[1:, :, None]
        if self.eager:
            kept = table.at(self.reserves)[1:, :, None]
            reach, at_own = np.minimum(reach, kept), np.minimum(at_own, kept)
        alone = np.prod((1 - at_own) ** counts, axis=0)
        below = np.maximum(np.prod((1 - reach) ** counts, axis=0), alone)
        wins = np.maximum(np.diff(below, prepend=alone), 0.0)
        pays = wins * middles(np.maximum(table.amounts, own[:, None]))
        met = (first := np.searchsorted(table.amounts, own)) < table.amounts.size
        wins[met, first[met]] += alone[met, 0]
        pays[met, first[met]] += alone[met, 0] * own[met]
        return wins + _TRACE, pays + _TRACE * middles(table.amounts)

    def revenue(self, shares: Floats) -> float:
        """What all bidders pay: each its winning bids, less the gap down to its price."""
        table = self.table
        # Each cell is taken twice: its width, and then its end, where the bidder's bids lie.
        amounts = table.amounts.repeat(2)
        rivals, counts = table.reach[1:].repeat(2, axis=1), table.counts[:, None]
        widths, total = np.diff(amounts), 0.0
        for chance, own, reserves in zip(self.chances, shares, self.reserves.T, strict=True):
            reach = np.vstack([np.append(own.repeat(2)[1:], 0.0), rivals])
            if self.eager:
                kept = table.at(reserves[:, None])
                kept[0] = np.append(own, 0.0)[np.searchsorted(table.amounts, reserves[0])]
                reach = np.minimum(reach, kept)
            middle = middles(reach)[:, 1:]
            ends = middles(others_below(reach, table.counts))[:, 1:]
            below = (ends + 2 * others_below(middle, table.counts)) / 3
            wins = -np.diff(reach) * below * counts
            # Scaled to their known sum, they are right however many bidders tie.
            wins *= np.diff(np.prod((1 - reach) ** counts, axis=0)) / (wins.sum(axis=0) + 1e-300)
            start = np.clip(reserves[:, None], amounts[:-1], amounts[1:])
            met = np.where(widths > 0, amounts[1:] - start, 0.0) / (widths + (widths == 0))
            met = np.where(amounts[:-1] >= reserves[:, None], 1.0, met)
            paid = wins * (start + amounts[1:]) / 2 - counts * below * middle * widths
            total += chance * float((met * paid).sum())
        return max(total, 0.0)
