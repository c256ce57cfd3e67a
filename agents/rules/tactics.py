"""Playing the best rule in stages of finite length, where the price is noisy."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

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
_STEERED, _TRIED = 0.3, (1.0, 2.5, 5.0)
# Rules are compared on at most about this many auctions.
_REHEARSED = 50_000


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


class Following:
    """A plan's rule. A bid that was meant to meet the reserve does so if the value allows."""

    def __init__(self, plan: Plan) -> None:
        self._rule, self._price = TabledRule(plan), plan.price

    def bids(self, values: Floats, reserves: Floats, rng: np.random.Generator) -> Floats:
        bids = self._rule.bids(values, reserves, rng)
        return np.where((bids >= self._price) & (values >= reserves), np.fmax(bids, reserves), bids)


def best_tactic(
    mechanism: Mechanism, rehearsal: Rehearsal, stages: Sequence[Stage], *, independent: bool
) -> Rule:
    """The rule to play, from past stages in which the bidder's row holds its values."""
    auctions = stages[0].amounts.shape[1]
    error = 1 / math.sqrt(auctions * mechanism.window)
    rules: list[Rule] = []
    if problem := _problem(mechanism, rehearsal, stages) if independent else None:
        if problem.condition.single and not problem.raising:
            problem = replace(problem, margin=_STEERED * error)
            best, truthful = problem.best(_EFFORT), problem.truthful(_EFFORT)
            gains = best is not None and best.answer.utility > truthful.answer.utility
            return Steered(problem, best) if best and gains else TRUTH
        plans = (replace(problem, margin=margin * error).best(_EFFORT) for margin in _TRIED)
        rules = [rule(plan) for plan in plans if plan for rule in (TabledRule, Following)]
    stages = stages[-math.ceil(_REHEARSED / auctions) :]
    rules.append(best_thresholds(rehearsal, stages))
    return max(rules, key=lambda rule: rehearsal.worth(rule, stages))


def _problem(mechanism: Mechanism, rehearsal: Rehearsal, stages: Sequence[Stage]) -> Problem | None:
    """The problem that the stages describe, if it can be solved exactly."""
    amounts, row = np.hstack([stage.amounts for stage in stages]), rehearsal.row
    order = [row, *(other for other in range(len(amounts)) if other != row)]
    prices = rehearsal.taught([PastBids(amounts.T)])[0]
    try:
        return Problem.of(Table.of_samples(amounts[order], 500), mechanism, prices[order])
    except NoExactValue:
        return None
