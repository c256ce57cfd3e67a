"""The figures of a bidder who moves alone and of an equilibrium, with intervals if simulated."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.studies.compare.equilibrium import Search, Searcher
from rcpsim.sim.studies.compare.game import Game, Profile, Rules
from rcpsim.sim.studies.compare.responses import DYNAMIC, best_response, best_sequence, held_back


def _with_ci(*names: str) -> tuple[str, ...]:
    return tuple(name + ending for name in names for ending in ("", "_ci"))


SETTING_FIGURES = (
    *_with_ci("truthful_revenue", "equilibrium_revenue"),
    "equilibrium_revenue_low",
    "equilibrium_revenue_high",
    *_with_ci("equilibrium_welfare", "equilibrium_price"),
    "remaining_gain",
)
STRATEGY_FIGURES = (
    *_with_ci("truthful_utility", "best_response", "regret", "dynamic_regret"),
    *_with_ci("equilibrium_factor", "equilibrium_utility", "deviation_gain"),
)
BOUNDS = ("response_on_bound", "equilibrium_on_bound")
# With atoms, the equilibrium that is reported is moved onto this finer grid, and checked on it.
_FINE_GRID = 0.001


def estimate(name: str, samples: Floats) -> dict[str, Any]:
    return {name: samples.mean(), f"{name}_ci": half_width(samples)}


def spread(
    found: dict[str, Any], stand_ins: dict[int, int], figures: dict[int, dict[str, Any]]
) -> None:
    """Give each player the `figures` of its stand-in."""
    for name in next(iter(figures.values()), {}):
        found[name] = found[name].copy()
        for bidder, first in stand_ins.items():
            found[name][bidder] = figures[first][name]


def moving_alone(
    game: Game, bidder: int, rules: Rules, factors: Floats, searcher: Searcher, steady: Searcher
) -> dict[str, Any]:
    """What the bidder can do while everybody else is truthful. `steady` has a patience of 1."""
    profile = game.truthful
    best = searcher.response(profile, bidder).factor
    curve = game.values(profile, bidder, factors, rules.patience)
    found = {
        **estimate("truthful_utility", curve[factors == 1][0]),
        **estimate("regret", game.gain(profile, bidder, best, rules.patience)),
        "best_response": best,
        "response_on_bound": held_back(game, profile, bidder, best, rules),
        "responses": curve.mean(axis=1),
    }
    if batches := game.batches():
        again = [best_response(each, profile, bidder, rules).factor for each in batches]
        found["best_response_ci"] = batch_width(np.array(again))
    # A sequence's gain is a mean over a cycle only if the last factor alone sets the reserve.
    if game.memory.lag == 1:
        sequence, gain = best_sequence(game, bidder, rules)
        constant = steady.response(profile, bidder).factor
        steady_gain = game.gain(profile, bidder, constant, 1.0)
        if steady_gain.mean() >= gain.mean():
            sequence, gain = [constant], steady_gain
        found["sequence"] = sequence + [np.nan] * (len(DYNAMIC) - len(sequence))
        found |= estimate("dynamic_regret", gain)
    return found


def refined(game: Game, search: Search, rules: Rules) -> Search:
    """An exact equilibrium with atoms, moved onto the finer grid if there is one close by.

    Otherwise it stays, and what remains to be gained is measured on that grid.
    """
    if game.sampled or not game.step:
        return search
    fine = copy.copy(game)
    fine.step, fine.spacing = _FINE_GRID, _FINE_GRID if game.spacing == game.step else game.spacing
    searcher = Searcher(fine, rules)
    moved = searcher.search(search.profile, rounds=8)
    if moved.converged and abs(np.subtract(moved.profile, search.profile)).max() <= 4 * game.step:
        return moved
    return replace(search, remaining=searcher.checked(search.profile, "").remaining)


def equilibrium_figures(game: Game, searches: list[Search], rules: Rules) -> dict[str, Any]:
    search = refined(game, searches[0], rules) if searches[0].converged else searches[0]
    profile, stand_ins = search.profile, game.stand_ins(search.profile)
    gains = np.full(len(profile), np.nan)
    gains[game.players] = search.remaining[game.players]
    found: dict[str, Any] = {
        "status": search.status,
        "remaining_gain": search.remaining.max(),
        "deviation_gain": gains,
    }
    if not search.converged:
        return found
    names = "equilibrium_price", "equilibrium_revenue", "equilibrium_welfare"
    for name, samples in zip(names, game.outcome(profile), strict=True):
        found |= estimate(name, samples)
    batches = [(each, Searcher(each, rules).follow(profile)) for each in game.batches()]
    if batches:
        outcomes = np.array([each.outcome(own).mean(axis=1) for each, own in batches]).T
        found["batch_revenue"] = outcomes[1]
        if any(own != profile for _, own in batches):
            for name, width in zip(names, batch_width(outcomes), strict=True):
                found[f"{name}_ci"] = np.fmax(found[f"{name}_ci"], width)
    figures = {
        bidder: _in_equilibrium(game, search, bidder, rules, batches)
        for bidder in dict.fromkeys(stand_ins.values())
    }
    for name in next(iter(figures.values()), {}):
        found[name] = np.full(len(profile), False if name in BOUNDS else np.nan)
    spread(found, stand_ins, figures)
    # On a sample, another search that ends inside the interval has found the same equilibrium.
    revenue, noise = found["equilibrium_revenue"], np.nan_to_num(found["equilibrium_revenue_ci"])
    others = [game.outcome(other.profile)[1].mean() for other in searches[1:]]
    revenues = [revenue, *(x for x in others if abs(x - revenue) >= noise)]
    return found | {
        "equilibria": len(revenues),
        "equilibrium_revenue_low": min(revenues),
        "equilibrium_revenue_high": max(revenues),
    }


def _in_equilibrium(
    game: Game, search: Search, bidder: int, rules: Rules, batches: list[tuple[Game, Profile]]
) -> dict[str, Any]:
    def utility(game: Game, profile: Profile) -> Floats:
        return np.asarray(game.values(profile, bidder, np.array([profile[bidder]]), 1.0)[0])

    profile = search.profile
    found = {
        "equilibrium_factor": profile[bidder],
        "equilibrium_on_bound": held_back(game, profile, bidder, profile[bidder], rules),
        **estimate("equilibrium_utility", utility(game, profile)),
    }
    if batches:
        again = np.array([[own[bidder], utility(each, own).mean()] for each, own in batches])
        found["equilibrium_factor_ci"], width = batch_width(again.T)
        found["equilibrium_utility_ci"] = np.fmax(found["equilibrium_utility_ci"], width)
        best = best_response(game, profile, bidder, rules).factor
        found["deviation_gain_ci"] = half_width(game.gain(profile, bidder, best, rules.patience))
    return found


def batch_width(figures: Floats) -> Floats:
    """The half-width for a figure that rests on a search, from solving each batch alone.

    Most of the error is in the factors. The peak of a sampled step function closes in only as the
    cube root of the sample, so the interval shrinks by that, and not by the square root.
    """
    return np.asarray(half_width(figures, axis=-1) * figures.shape[-1] ** (1 / 2 - 1 / 3))
