"""All the strategic figures of one setting, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.bids import NoOutcomes
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import located
from rcpsim.scenarios import Scenario
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.progress import part, reached
from rcpsim.sim.studies.compare.equilibrium import Searcher
from rcpsim.sim.studies.compare.exact_game import ExactGame
from rcpsim.sim.studies.compare.exploit import exploits, no_exploits
from rcpsim.sim.studies.compare.game import Game, Rules
from rcpsim.sim.studies.compare.measures import (
    BOUNDS,
    SETTING_FIGURES,
    STRATEGY_FIGURES,
    equilibrium_figures,
    estimate,
    moving_alone,
    refined,
    spread,
)
from rcpsim.sim.studies.compare.probing import NeverSettles
from rcpsim.sim.studies.compare.responses import DYNAMIC, scan
from rcpsim.sim.studies.compare.sample import BATCHES
from rcpsim.sim.studies.compare.simulated_game import SimulatedGame


@dataclass(frozen=True)
class Problem:
    """What every setting is solved for. `market` is steady and truthful."""

    market: Scenario
    rules: Rules
    exact_only: bool

    @property
    def patiences(self) -> list[float]:
        """Those of the figure of revenue against patience."""
        return sorted({0.0, 0.25, 0.5, 0.75, 1.0, self.rules.patience})

    @property
    def factors(self) -> Floats:
        """Those of the figure of utility against the factor."""
        return scan(self.rules.low, self.rules.high, 0.025)

    def game(self, mechanism: Mechanism, simulated: bool) -> Game:
        return (SimulatedGame if simulated else ExactGame)(self.market, mechanism)


@dataclass(frozen=True)
class Task:
    """One setting to solve, by simulation or exactly, and whether to find its exploits too."""

    label: str
    simulated: bool = False
    exploits: bool = True


def solve(problem: Problem, tasks: Sequence[Task], unit: int) -> Arrays:
    """The figures of the task at that index. Those that it has none for are NaN."""
    task = tasks[unit]
    mechanism, found = problem.market.settings[task.label], _unknown(problem)
    with located(f"mechanism {task.label!r}"):
        try:
            if mechanism._market_rules.pricing == "second":
                found |= _figures(problem, problem.game(mechanism, task.simulated), task)
            else:
                found["status"] = "first price"
        except NoExactValue as reason:
            found["reason"] = str(reason)
        except NoOutcomes:
            found["status"] = "learns from outcomes"
        except NeverSettles:
            found["status"] = "no steady reserve"
    if not task.exploits:
        found = {name: found[name] for name in found.keys() - no_exploits(1).keys()}
    return {name: np.array(value) for name, value in found.items()}


def solve_patiences(problem: Problem, tasks: Sequence[Task], unit: int) -> Arrays:
    """The task's equilibrium revenue at each patience but the problem's own, which is NaN."""
    task, revenues = tasks[unit], np.full(len(problem.patiences), np.nan)
    with located(f"mechanism {task.label!r}"):
        game = problem.game(problem.market.settings[task.label], task.simulated)
        for at, patience in enumerate(problem.patiences):
            if patience == problem.rules.patience:
                continue
            rules = replace(problem.rules, patience=patience)
            try:
                with part(at / revenues.size, (at + 1) / revenues.size):
                    [search] = Searcher(game, rules).equilibria(first_only=True)
                if search.converged:
                    revenues[at] = game.outcome(refined(game, search, rules).profile)[1].mean()
            except NoExactValue:
                continue
    return {"revenue": revenues}


def _unknown(problem: Problem) -> dict[str, Any]:
    bidders = len(problem.market.members)
    return {
        **dict.fromkeys(SETTING_FIGURES, np.nan),
        **dict.fromkeys(STRATEGY_FIGURES, np.full(bidders, np.nan)),
        **dict.fromkeys(BOUNDS, np.zeros(bidders, bool)),
        **no_exploits(bidders),
        "sequence": np.full((bidders, len(DYNAMIC)), np.nan),
        "responses": np.full((bidders, len(problem.factors)), np.nan),
        "batch_revenue": np.full(BATCHES, np.nan),
        "equilibria": 0,
        "method": "",
        "status": "not solved",
        "reason": "",
        "own_stages": 1,
    }


def _figures(problem: Problem, game: Game, task: Task) -> dict[str, Any]:
    found, searcher = _unknown(problem), Searcher(game, problem.rules)
    found |= {"method": "simulated" if game.sampled else "exact", "own_stages": game.memory.stages}
    found |= estimate("truthful_revenue", game.outcome(game.truthful)[1])
    patient = replace(problem.rules, patience=1.0)
    steady = searcher if problem.rules == patient else Searcher(game, patient)
    with part(0, 0.2):
        alone = {}
        stand_ins = game.stand_ins(game.truthful)
        for at, bidder in enumerate(dict.fromkeys(stand_ins.values())):
            alone[bidder] = moving_alone(
                game, bidder, problem.rules, problem.factors, searcher, steady
            )
            reached(at / len(stand_ins))
        spread(found, stand_ins, alone)
    with part(0.2, 0.8):
        searches = searcher.equilibria()
    found |= equilibrium_figures(game, searches, problem.rules)
    if task.exploits:
        factors, regrets = np.full((2, len(game.places)), np.nan)
        for bidder, first in stand_ins.items():
            best = steady.response(game.truthful, first)
            factors[bidder], regrets[bidder] = best.factor, best.gain
        with part(0.8, 1):
            found |= exploits(
                problem.market,
                problem.market.settings[task.label],
                simulate=not problem.exact_only,
                factors=factors.tolist(),
                regrets=regrets.tolist(),
            )
    return found
