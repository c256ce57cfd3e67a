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
# The margins that are tried, in standard errors of a stage: for a steered rule, and for any other.
_STEERED, _TRIED = (0.3, 0.8, 1.6), (2.0, 3.5, 6.0)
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
    steered = False
    with contextlib.suppress(NoExactValue):
        if independent:
            problem = _problem(mechanism, rehearsal, stages)
            if steered := problem.condition.single and not problem.raising:
                rules = _steered([replace(problem, margin=z * error) for z in _STEERED])
            else:
                plans = (best_plan(replace(problem, margin=z * error), _EFFORT) for z in _TRIED)
                rules = [TabledRule(plan) for plan in plans if plan]
    if not steered:
        rules.append(best_thresholds(rehearsal, stages[-math.ceil(_SEARCHED / auctions) :]))
    return max(rules, key=lambda rule: rehearsal.worth(rule, stages), default=TRUTH)


def _steered(problems: Sequence[Problem]) -> list[Rule]:
    """A rule for each margin that leaves a gain. All aim at the best price of the first."""
    best = best_plan(problems[0], _EFFORT)
    if best is None:
        return []
    truthful = problems[0].truthful(_EFFORT).answer.utility
    plans = ((problem, problem.plan(best.price, _EFFORT)) for problem in problems)
    return [Steered(each, plan) for each, plan in plans if plan and plan.answer.utility > truthful]


def _problem(mechanism: Mechanism, rehearsal: Rehearsal, stages: Sequence[Stage]) -> Problem:
    """The problem that the stages describe. It may raise NoExactValue."""
    amounts, row = np.hstack([stage.amounts for stage in stages]), rehearsal.row
    order = [row, *(other for other in range(len(amounts)) if other != row)]
    prices = rehearsal.taught([PastBids(amounts.T)])[0]
    return Problem.of(Table.of_samples(amounts[order], 500), mechanism, prices[order])
