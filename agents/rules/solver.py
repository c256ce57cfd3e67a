"""The best steady rule against truthful rivals: a programme for each price, and a search."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from rcpsim.agents.rules.auctions import Auctions
from rcpsim.agents.rules.conditions import Condition, Limits, Others, condition_of
from rcpsim.agents.rules.programmes import Answer, by_highs, by_multiplier, slack
from rcpsim.agents.rules.table import NARROW, Table, just_over
from rcpsim.mechanisms import Mechanism, posting
from rcpsim.mechanisms.large_sample import NoExactValue, ReserveLaw
from rcpsim.mechanisms.support.arrays import Bools, Floats
from rcpsim.mechanisms.support.component import is_builtin

_SCANNED, _SCANNED_ATOMS = 9, 40
# A rival's price may be pushed to these multiples of the highest value.
_FAR = np.array([1.5, 4, 30, 1e3])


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
    rules = mechanism._rules
    if rules.learn_from == "rivals" and (rules.reserve_rule == "lazy" or bidders == 1):
        return False
    try:
        ignores_bids = mechanism._by_name or condition_of(mechanism)[0] is None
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
        source, counts = mechanism._rules.learn_from, table.counts
        own, bidders = np.arange(counts.size) == 0, int(counts.sum())
        share = len(posting.teachers(mechanism, 0, bidders)) / bidders
        condition, law = condition_of(mechanism._for_bidder("", share))
        assert condition is not None
        moved = {"all": own | ~own, "own": own, "rivals": ~own}[source]
        others = (counts - own) * (source != "own")
        if source == "rivals":
            # Unlike rivals each learn from different others. These are the safe side of them all.
            others = counts - 1 if counts.size == 2 else others * (not condition.single)
        eager = mechanism._rules.reserve_rule == "eager" and source != "all"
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
        """The size of the bidder's utility: what truth earns it with no reserve."""
        grid = self._amounts(ROUGH)
        free = Auctions.under(self.table, grid, 0 * self.prices, ReserveLaw(0.0), eager=False)
        return free.utility(free.respond()) + 1e-9 * self.table.scale

    def truthful(self, effort: Effort) -> Plan:
        auctions = self._auctions(self.truthful_price, self.prices, effort)
        utility = auctions.utility(shares := auctions.respond())
        return Plan(self.truthful_price, auctions, Answer(shares, utility, utility))

    def plan(
        self, price: float, effort: Effort, *, posted: float | None = None, like: Plan | None = None
    ) -> Plan | None:
        """The best rule that teaches `price`, if any does.

        It is for auctions under that price, or under `posted`. A plan `like` it saves time.
        """
        prices = np.where(self.moved, price if posted is None else posted, self.prices)
        auctions = self._auctions(price, prices, effort)
        limits, tolerance = self._limits(auctions.table.amounts, price), effort.gap * self.stake
        if self.condition.single:
            answer = by_multiplier(auctions, limits, tolerance)
        else:
            answer = by_highs(
                auctions, limits, tolerance, _carried(like, auctions) if like else None
            )
        return Plan(price, auctions, answer) if answer else None

    def best(self, effort: Effort) -> Plan | None:
        """The plan of most utility, if the price can be moved at all. May raise NoExactValue."""
        if self.raising and (plan := self._shutting_out(effort)):
            return plan
        if self.raising and self.moved.sum() > 1:
            raise NoExactValue("a bidder moves the eager reserves of several unlike rivals at once")
        plans = (self.plan(rough.price, effort, like=rough) for rough in self._search())
        return next(filter(None, plans), None)

    def _shutting_out(self, effort: Effort) -> Plan | None:
        """Bidding very high whenever it meets its reserve, if that shuts every rival out.

        The bids then cost nothing, and no rule can do better.
        """
        far = self.table.amounts[-1] * _FAR
        each = [self._auctions(p, np.where(self.moved, p, self.prices), effort) for p in far]
        bound = each[-1].utility(each[-1].respond())
        for price, auctions in zip(far, each, strict=True):
            shares, grid = auctions.respond(), auctions.table.amounts
            posted = len(shares) - bool(self.law.skip_rate)
            for own, reserve in zip(shares[:posted], auctions.reserves[0], strict=False):
                met = grid >= reserve
                own[met] = own[met].max(initial=0.0) * (grid[met] <= price)
            steps, budgets, _ = self._limits(grid, price)
            utility = auctions.utility(shares)
            teaches = steps @ (auctions.chances @ shares) <= budgets + 1e-9 * np.abs(steps).max(1)
            if teaches.all() and utility >= bound - 10 * effort.gap * self.stake:
                return Plan(price, auctions, Answer(shares, utility, bound))
        return None

    def _search(self) -> list[Plan]:
        """Plans for a scan of prices and for a zoom around the best, the best first."""
        plans: list[Plan] = []

        def loss(price: float) -> float:
            like = min(plans, key=lambda plan: abs(plan.price - price), default=None)
            plan = self.plan(float(price), ROUGH, like=like)
            plans.extend([plan] if plan else [])
            # The slope leads a search back from prices that can't be taught, and breaks ties.
            away = abs(price - self.truthful_price)
            away /= away + self.table.scale
            return 1e-9 * away - plan.answer.utility / self.stake if plan else 1e3 + away

        scan = self._scan()
        at = int(np.argmin([loss(price) for price in scan]))
        low, high = sorted([scan[max(at - 1, 0)], scan[min(at + 1, scan.size - 1)]])
        if high - low > 1e-6 * high:
            scipy.optimize.minimize_scalar(
                loss, bounds=(low, high), method="bounded", options={"xatol": (high - low) / 50}
            )
        most = max((plan.answer.utility for plan in plans), default=0.0) - 1e-9 * self.stake
        return sorted(plans, key=lambda plan: -min(plan.answer.utility, most))

    def _scan(self) -> Floats:
        """Prices from the truthful one to the farthest that may be taught, atoms among them."""
        table, start = self.table, self.truthful_price
        far = table.amounts[-1] * _FAR if self.raising else np.zeros(1)
        amounts = np.union1d(self._amounts(FINE), np.append(far, start))
        amounts = amounts[amounts >= start] if self.raising else amounts[amounts <= start][::-1]
        if self.condition.single:
            amounts = self._within_reach(amounts)
        places = np.linspace(0, amounts.size - 1, _SCANNED)
        cells = table.atoms[:, None] + np.arange(2)
        marks = np.concatenate([far, table.amounts[cells].ravel()])
        marks = marks[np.isin(marks, amounts)][: 2 * _SCANNED_ATOMS]
        scan = np.union1d(amounts[places.round().astype(int)], marks)
        return scan if self.raising else scan[::-1]

    def _within_reach(self, amounts: Floats) -> Floats:
        """Those of the prices that can be taught, and then the farthest that can."""

        def spare(price: float) -> float:
            return slack(
                self._limits(self._grid(price, self.prices, ROUGH), price), self.table.present
            )

        near, far = 0, amounts.size
        while far - near > 1:
            middle = (near + far) // 2
            near, far = (middle, far) if spare(amounts[middle]) >= 0 else (near, middle)
        if far == amounts.size or spare(amounts[near]) <= 0:
            return amounts[:far]
        width = abs(amounts[far] - amounts[near])
        if width <= 1e-6 * max(amounts[near], self.table.scale):
            return amounts[:far]
        edge = scipy.optimize.brentq(spare, amounts[near], amounts[far], xtol=1e-6 * width)
        return np.append(amounts[:far], edge + 1e-5 * (amounts[near] - amounts[far]))

    def _limits(self, grid: Floats, price: float) -> Limits:
        limits = self.condition.limits(self.others, grid, price, raising=self.raising)
        return limits._replace(budgets=limits.budgets - self.margin * limits.errors)

    @cached_property
    def _grids(self) -> dict[Effort, Floats]:
        return {}

    def _amounts(self, effort: Effort) -> Floats:
        if effort not in self._grids:
            cells = effort.cells if self.condition.single else effort.lp_cells
            self._grids[effort] = self.table.grid(cells)
        return self._grids[effort]

    def _grid(self, price: float, prices: Floats, effort: Effort) -> Floats:
        """The bids on offer, with those at, just under and just over the prices that matter."""
        marks = np.array([price, prices[0]])
        sides = marks * (1 - NARROW / 8), just_over(marks, self.table.scale, NARROW / 8)
        extra = np.concatenate([marks, *sides, prices, self.condition.corners(price)])
        return np.union1d(self._amounts(effort), extra[extra > 0])

    def _auctions(self, price: float, prices: Floats, effort: Effort) -> Auctions:
        grid = self._grid(price, prices, effort)
        return Auctions.under(self.table, grid, prices, self.law, self.eager)


def _carried(plan: Plan, auctions: Auctions) -> Floats:
    """The plan's shares on the grid of `auctions`."""
    old, new = plan.auctions.table.amounts, auctions.table.amounts
    return np.array([np.interp(new, old, shares) for shares in plan.answer.shares])
