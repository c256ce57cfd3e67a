"""All the strategic figures of one setting, as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import located
from rcpsim.scenarios import Scenario
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.studies.compare.equilibrium import Search, find_equilibrium
from rcpsim.sim.studies.compare.exact_game import ExactGame
from rcpsim.sim.studies.compare.game import Game, Play
from rcpsim.sim.studies.compare.probing import NeverSettles
from rcpsim.sim.studies.compare.responses import DYNAMIC, SCAN, best_response, best_sequence
from rcpsim.sim.studies.compare.simulated_game import BATCHES, SimulatedGame

SETTING_FIGURES = (
    "truthful_revenue",
    "truthful_revenue_ci",
    "equilibrium_revenue",
    "equilibrium_revenue_ci",
    "equilibrium_welfare",
    "equilibrium_price",
    "remaining_gain",
)
STRATEGY_FIGURES = (
    "truthful_utility",
    "best_response",
    "regret",
    "regret_ci",
    "dynamic_regret",
    "dynamic_regret_ci",
    "equilibrium_factor",
    "equilibrium_utility",
    "deviation_gain",
)


@dataclass(frozen=True)
class Problem:
    """What every setting is solved for. `market` is steady and truthful."""

    market: Scenario
    patience: float
    exact_only: bool

    @property
    def patiences(self) -> list[float]:
        """Those at which the equilibrium is found, for the figure of revenue against patience."""
        return sorted({0.0, 0.25, 0.5, 0.75, 1.0, self.patience})


def solve(problem: Problem, unit: int) -> Arrays:
    """Solve the setting at that index exactly if possible, and otherwise by simulation."""
    label, mechanism = list(problem.market.settings.items())[unit]
    found = _unknown(problem)
    with located(f"mechanism {label!r}"):
        try:
            found |= _figures(problem, ExactGame(problem.market.members, mechanism), mechanism)
            found["method"] = "exact"
        except NoExactValue as reason:
            found["reasons"] = [str(reason)]
        if not (found["method"] or problem.exact_only):
            try:
                found |= _figures(problem, SimulatedGame(problem.market, mechanism), mechanism)
                found["method"] = "simulated"
            except NeverSettles:
                found["status"] = "no steady reserve"
    return {name: np.array(value) for name, value in found.items()}


def _unknown(problem: Problem) -> dict[str, Any]:
    bidders = len(problem.market.members)
    return {
        **dict.fromkeys(SETTING_FIGURES, np.nan),
        **dict.fromkeys(STRATEGY_FIGURES, np.full(bidders, np.nan)),
        "sequence": np.full((bidders, len(DYNAMIC)), np.nan),
        "responses": np.full((bidders, len(SCAN)), np.nan),
        "by_patience": np.full(len(problem.patiences), np.nan),
        "batch_revenue": np.full(BATCHES, np.nan),
        "method": "",
        "status": "not solved",
        "reasons": np.array([], str),
        "has_memory": False,
    }


def _figures(problem: Problem, game: Game, mechanism: Mechanism) -> dict[str, Any]:
    has_memory = isinstance(game, SimulatedGame) and game.has_memory
    # A sequence's gain is a mean over a cycle only if the last factor alone sets the reserve.
    dynamic = mechanism.window == 1 and not has_memory
    groups = [_responses(game, at, problem.patience, dynamic) for at in range(len(game.truthful))]
    found: dict[str, Any] = {name: [groups[at][name] for at in game.places] for name in groups[0]}
    truthful = game.outcome(game.truthful)[1]
    searches = {patience: find_equilibrium(game, patience) for patience in problem.patiences}
    search = searches[problem.patience]
    found |= {
        "truthful_revenue": truthful.mean(),
        "truthful_revenue_ci": half_width(truthful),
        "by_patience": [
            game.outcome(each.profile)[1].mean() if each.status == "converged" else np.nan
            for each in searches.values()
        ],
        "status": search.status,
        "remaining_gain": search.remaining.max(),
        "deviation_gain": search.remaining.take(game.places),
        "has_memory": has_memory,
    }
    return found | (
        _equilibrium(game, search, problem.patience) if search.status == "converged" else {}
    )


def _responses(game: Game, group: int, patience: float, dynamic: bool) -> dict[str, Any]:
    """What one member of the group can do while everybody else is truthful."""
    profile = game.truthful
    truthful = game.utility(group, Play(profile), Play(profile)).mean()
    best = best_response(game, profile, group, patience)
    regret = game.gain(profile, group, best, patience)
    found = {
        "truthful_utility": truthful,
        "best_response": best,
        "regret": regret.mean(),
        "regret_ci": half_width(regret),
        "responses": [truthful + game.gain(profile, group, x, patience).mean() for x in SCAN],
    }
    if dynamic:
        sequence, gain = best_sequence(game, group)
        constant = best_response(game, profile, group, 1.0)
        steady_gain = game.gain(profile, group, constant, 1.0)
        if steady_gain.mean() >= gain.mean():
            sequence, gain = [constant], steady_gain
        found["sequence"] = sequence + [np.nan] * (len(DYNAMIC) - len(sequence))
        found |= {"dynamic_regret": gain.mean(), "dynamic_regret_ci": half_width(gain)}
    return found


def _equilibrium(game: Game, search: Search, patience: float) -> dict[str, Any]:
    play = Play(search.profile)
    price, revenue, welfare = game.outcome(search.profile)
    utilities = [game.utility(group, play, play).mean() for group in range(len(search.profile))]
    found = {
        "equilibrium_price": price.mean(),
        "equilibrium_revenue": revenue.mean(),
        "equilibrium_welfare": welfare.mean(),
        "equilibrium_factor": np.take(search.profile, game.places),
        "equilibrium_utility": np.take(utilities, game.places),
    }
    if isinstance(game, SimulatedGame):
        found["batch_revenue"] = np.array(
            [
                part.outcome(find_equilibrium(part, patience).profile)[1].mean()
                for part in game.batches()
            ]
        )
        found["equilibrium_revenue_ci"] = np.fmax(
            batch_width(found["batch_revenue"]), half_width(revenue)
        )
    return found


def batch_width(revenues: Floats) -> Floats:
    """The half-width for an equilibrium's revenue, from solving each batch of the sample alone.

    Most of the error is in the factors. The peak of a sampled step function closes in only as the
    cube root of the sample, so the interval shrinks by that, and not by the square root.
    """
    return np.asarray(half_width(revenues, axis=-1) * BATCHES ** (1 / 2 - 1 / 3))
