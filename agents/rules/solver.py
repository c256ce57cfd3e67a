"""The best steady rule against truthful rivals, among those that teach a given price."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rcpsim.agents.rules.auctions import Auctions
from rcpsim.agents.rules.conditions import Condition, Limits, Others, condition_of
from rcpsim.agents.rules.programmes import Answer, by_highs, by_multiplier
from rcpsim.agents.rules.table import NARROW, Table, just_over, just_under
from rcpsim.mechanisms import Mechanism, posting
from rcpsim.mechanisms.large_sample import NoExactValue, ReserveLaw
from rcpsim.mechanisms.support.arrays import Bools, Floats
from rcpsim.mechanisms.support.component import is_builtin


class Effort(NamedTuple):
    """How closely a plan is worked out."""

    cells: int
    lp_cells: int
    """The cells under many limits, where each costs far more."""
    gap: float
    """The gap to the dual that is allowed, as a part of what the bidder has at stake."""


ROUGH, FINE = Effort(100, 30, 1e-4), Effort(600, 140, 1e-6)


def can_be_moved(mechanism: Mechanism, bidders: int) -> bool:
    """Whether a bidder's bids may move a reserve that matters to it. If not, truth is best."""
    rules = mechanism._market_rules
    if rules.learn_from == "rivals" and (rules.reserve_rule == "lazy" or bidders == 1):
        return False
    try:
        ignores_bids = mechanism._prices_by_name or condition_of(mechanism)[0] is None
    except NoExactValue:
        ignores_bids = False
    return not ((ignores_bids and is_builtin(mechanism)) or mechanism.skip_rate == 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """A rule that teaches `price`, in the auctions that it was worked out for."""

    price: float
    auctions: Auctions
    answer: Answer


@dataclass(frozen=True, eq=False)
class Problem:
    """A bidder's bids teach one price, which the `moved` groups get."""

    table: Table
    condition: Condition
    law: ReserveLaw
    """The noise and the skips."""
    prices: Floats
    """Each group's price while the bidder is truthful."""
    moved: Bools
    others: Others
    eager: bool
    margin: float = 0.0
    """The part of each limit's `errors` that is kept clear of, against noise in the price."""

    @classmethod
    def of(cls, table: Table, mechanism: Mechanism, prices: Floats) -> "Problem":
        """The problem of a mechanism that `can_be_moved`. It may raise NoExactValue."""
        source, counts = mechanism._market_rules.learn_from, table.counts
        own, bidders = np.arange(counts.size) == 0, int(counts.sum())
        share = len(posting.teachers(mechanism, 0, bidders)) / bidders
        condition, law = condition_of(mechanism._for_bidder("", share))
        assert condition is not None
        moved = {"all": own | ~own, "own": own, "rivals": ~own}[source]
        others = (counts - own) * (source != "own")
        if source == "rivals":
            # Unlike rivals each learn from different others. These are the safe side of them all.
            others = counts - 1 if counts.size == 2 else others * (not condition.single)
        eager = mechanism._market_rules.reserve_rule == "eager" and source != "all"
        return cls(table, condition, law, prices, moved, Others(table, others), eager)

    @property
    def raising(self) -> bool:
        """A bidder wants its own price low, and one that only its rivals get high."""
        return not self.moved[0]

    @property
    def truthful_price(self) -> float:
        return float(self.prices[self.moved][0])

    @cached_property
    def stake(self) -> float:
        """The size of the bidder's utility: what truth earns with no reserve, and a little more."""
        grid = self.amounts(ROUGH)
        free = Auctions.under(self.table, grid, 0 * self.prices, ReserveLaw(0.0), eager=False)
        floor = 0.01 * float(self.table.worth(np.ones(1))[0]) + 1e-9 * self.table.scale
        return free.utility(free.respond()) + floor

    def truthful(self, effort: Effort) -> Plan:
        auctions = self.auctions(self.truthful_price, self.prices, effort)
        utility = auctions.utility(shares := auctions.respond())
        return Plan(self.truthful_price, auctions, Answer(shares, utility, utility))

    def plan(
        self, price: float, effort: Effort, *, posted: float | None = None, like: Plan | None = None
    ) -> Plan | None:
        """The best rule that teaches `price`, if any does.

        It is for auctions under that price, or under `posted`. A plan `like` it saves time.
        """
        prices = np.where(self.moved, price if posted is None else posted, self.prices)
        auctions = self.auctions(price, prices, effort)
        limits, tolerance = self.limits(auctions.table.amounts, price), effort.gap * self.stake
        if self.condition.single:
            answer = by_multiplier(auctions, limits, tolerance)
        else:
            answer = by_highs(
                auctions, limits, tolerance, _carried(like, auctions) if like else None
            )
        return Plan(price, auctions, answer) if answer else None

    def limits(self, grid: Floats, price: float) -> Limits:
        limits = self.condition.limits(self.others, grid, price, raising=self.raising)
        return limits._replace(budgets=limits.budgets - self.margin * limits.errors)

    @cached_property
    def _grids(self) -> dict[Effort, Floats]:
        return {}

    def amounts(self, effort: Effort) -> Floats:
        if effort not in self._grids:
            table = self.table
            if self.condition.single:
                self._grids[effort] = table.grid(effort.cells)
            else:  # Revenue peaks at an atom, so a limit needs a cell that ends right there.
                peaks = just_under(table.amounts[table.atoms])
                self._grids[effort] = np.union1d(table.grid(effort.lp_cells), peaks)
        return self._grids[effort]

    def grid(self, price: float, prices: Floats, effort: Effort) -> Floats:
        """The bids on offer, with those at, just under and just over the prices that matter."""
        marks = np.array([price, prices[0]])
        sides = just_under(marks), just_over(marks, self.table.scale, NARROW / 8)
        extra = np.concatenate([marks, *sides, prices, self.condition.corners(price)])
        return np.union1d(self.amounts(effort), extra[extra > 0])

    def auctions(self, price: float, prices: Floats, effort: Effort) -> Auctions:
        grid = self.grid(price, prices, effort)
        return Auctions.under(self.table, grid, prices, self.law, self.eager)


def _carried(plan: Plan, auctions: Auctions) -> Floats:
    """The plan's shares on the grid of `auctions`."""
    old, new = plan.auctions.table.amounts, auctions.table.amounts
    return np.array([np.interp(new, old, shares) for shares in plan.answer.shares])
