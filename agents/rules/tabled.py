"""A solved plan as a rule that turns values and reserves into bids."""

import numpy as np

from rcpsim.agents.rules.solver import Plan
from rcpsim.agents.rules.table import NARROW
from rcpsim.mechanisms.support.arrays import Floats


class TabledRule:
    """Bids by the plan's state whose reserve is nearest to the one posted."""

    def __init__(self, plan: Plan) -> None:
        table, self._table = plan.auctions.table, plan.auctions.values
        reserves = plan.auctions.reserves[0]
        order = np.argsort(reserves, kind="stable")
        self._shares, reserves = plan.answer.shares[order], reserves[order]
        self._edges = (reserves[1:] + reserves[:-1]) / 2
        # The best rule changes abruptly where the reserve passes the price.
        self._edges[(reserves[:-1] < plan.price) & (reserves[1:] > plan.price)] = plan.price
        # A step's share is that of its cell's middle. Next to an atom it is that of the whole cell.
        low, high, narrow = table.amounts[:-1], table.amounts[1:], table.narrow
        middle = (low + high) / 2
        starts = np.where(narrow | np.append(True, narrow[:-1]), low, middle)
        ends = np.where(narrow | np.append(narrow[1:], True), high, middle)
        self._knots = np.column_stack([starts, ends]).ravel()

    def at_ranks(self, ranks: Floats, reserves: Floats) -> Floats:
        """The bids of the values that are reached with the chances `ranks`."""
        states, bids = np.searchsorted(self._edges, reserves), np.empty_like(ranks)
        for state in np.flatnonzero(np.bincount(states)):
            here = states == state
            bids[here] = np.interp(-ranks[here], -self._shares[state, 1:].repeat(2), self._knots)
        return bids

    def bids(self, values: Floats, reserves: Floats, rng: np.random.Generator) -> Floats:
        """Equal values may have to bid differently, so each is placed in its atom at random."""
        table = self._table
        if table.atoms.size:
            values = values * (1 + NARROW * rng.random(values.size))
        ranks = np.interp(values, table.amounts, table.reach[0])
        return self.at_ranks(np.clip(ranks, 1e-9 * table.present, None), reserves)
