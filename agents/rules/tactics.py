"""Playing the best rule in stages of finite length, where the price is noisy."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rcpsim.agents.rules.price_search import best_plan
from rcpsim.agents.rules.rehearsal import Rehearsal, Stage
from rcpsim.agents.rules.search import best_thresholds
from rcpsim.agents.rules.solver import Effort, Plan, Problem
from rcpsim.agents.rules.table import Table
from rcpsim.agents.rules.tabled import TabledRule
from rcpsim.agents.rules.thresholds import TRUTH, Rule
from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats

_EFFORT = Effort(150, 40, 1e-4)
# A price is left for the best one if that pays for itself within this many stages.
_HORIZON = 25
# Margins, in standard errors of a stage. A steered rule keeps the first, and others are tried.
_STEERED, _TRIED = 0.3, (2.0, 3.5, 6.0)
# Threshold rules are searched on about this many auctions.
_SEARCHED = 30_000


class Steered:
    """Works the rule out anew for the price that is posted, under a single limit.

    Bids of the reserve hold the price, which noise can then only raise. The gain is flat around
    the best price, so it keeps the posted one until that is far enough off to be worth a stage of
    lost auctions.
    """

    def __init__(self, problem: Problem, best: Plan) -> None:
        self._problem, self._best = problem, best
        self._posted, self._rule = best.price, TabledRule(best)

    def bids(self, values: Floats, reserves: Floats, rng: np.random.Generator) -> Floats:
        posted = float(reserves.max())
        if self._problem.law.noise is None and posted != self._posted:
            self._posted, self._rule = posted, TabledRule(self._plan(posted))
        return np.minimum(self._rule.bids(values, reserves, rng), values)

    def _plan(self, posted: float) -> Plan:
        problem, best = self._problem, self._best
        leave = problem.plan(best.price, _EFFORT, posted=posted) or best
        stay = problem.plan(posted, _EFFORT)
        later = _HORIZON * best.answer.utility
        if stay and (1 + _HORIZON) * stay.answer.utility > leave.answer.utility + later:
            return stay
        return leave


def best_tactic(
    mechanism: Mechanism, rehearsal: Rehearsal, stages: Sequence[Stage], *, independent: bool
) -> Rule:
    """The rule to play, from past stages in which the bidder's row holds its values."""
    auctions = stages[0].amounts.shape[1]
    error = 1 / math.sqrt(auctions * mechanism.window)
    rules: list[Rule] = []
    with contextlib.suppress(NoExactValue):
        if independent:
            problem = _problem(mechanism, rehearsal, stages)
            if problem.condition.single and not problem.raising:
                return _steered(replace(problem, margin=_STEERED * error))
            plans = (
                best_plan(replace(problem, margin=margin * error), _EFFORT) for margin in _TRIED
            )
            rules.extend(TabledRule(plan) for plan in plans if plan)
    rules.append(best_thresholds(rehearsal, stages[-math.ceil(_SEARCHED / auctions) :]))
    return max(rules, key=lambda rule: rehearsal.worth(rule, stages))


def _steered(problem: Problem) -> Rule:
    best, truthful = best_plan(problem, _EFFORT), problem.truthful(_EFFORT)
    gains = best is not None and best.answer.utility > truthful.answer.utility
    return Steered(problem, best) if best and gains else TRUTH


def _problem(mechanism: Mechanism, rehearsal: Rehearsal, stages: Sequence[Stage]) -> Problem:
    """The problem that the stages describe. It may raise NoExactValue."""
    amounts, row = np.hstack([stage.amounts for stage in stages]), rehearsal.row
    order = [row, *(other for other in range(len(amounts)) if other != row)]
    prices = rehearsal.taught([PastBids(amounts.T)])[0]
    return Problem.of(Table.of_samples(amounts[order], 500), mechanism, prices[order])
