"""The search for an equilibrium in uniform factors, and the check of it."""

from dataclasses import dataclass

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.studies.compare.game import Game, Profile
from rcpsim.sim.studies.compare.responses import best_response

_MOST_ROUNDS = 120
# An exact search is accepted if what remains is under this many negligible gains.
_SLACK = 100


@dataclass(frozen=True)
class Search:
    """Where a search ended. `status` is "converged", "cycles" or "unsettled"."""

    profile: Profile
    status: str
    remaining: Floats
    """For each group, the most that a member could still gain anywhere in its range."""


def find_equilibrium(game: Game, patience: float, start: Profile | None = None) -> Search:
    """Let the groups best-respond in turn, from truthful bidding, until nobody wants to move.

    Rounds look only near the current factors while those keep moving by little; a round over the
    whole range must confirm the end. If the factors cycle, steps are halved, and then halved again.
    """
    profile = start or game.truthful
    seen: list[Profile] = []
    nearby, damping = False, 1.0
    for _ in range(_MOST_ROUNDS):
        moved = _round(game, profile, patience, nearby, damping)
        if moved == profile and not nearby:
            return _checked(game, profile, patience, "unsettled")
        distance = max(abs(np.subtract(moved, profile)))
        nearby = 0 < distance < 0.02
        if distance and (again := _revisit(seen, moved, distance)) is not None:
            if damping <= 0.25 or game.step:
                return _best_of(game, seen[again:], patience)
            damping, seen = damping / 2, []
        seen += [moved] * bool(distance)
        profile = moved
    return _checked(game, profile, patience, "unsettled")


def _round(game: Game, profile: Profile, patience: float, nearby: bool, damping: float) -> Profile:
    for group, factor in enumerate(profile):
        best = best_response(game, profile, group, patience, nearby=nearby)
        gain = game.gain(profile, group, best, patience).mean()
        # A bidder that has become indifferent goes back up: ties go to the larger factor.
        if gain > game.negligible(group) or best > factor + 1e-3:
            best = best if damping == 1 else factor + damping * (best - factor)
            profile = (*profile[:group], best, *profile[group + 1 :])
    return profile


def _revisit(seen: list[Profile], profile: Profile, step: float) -> int | None:
    """The index of an earlier profile that this one is far nearer to than to the last."""
    near = (at for at, old in enumerate(seen) if max(abs(np.subtract(old, profile))) < step / 20)
    return next(near, None)


def _best_of(game: Game, cycle: list[Profile], patience: float) -> Search:
    """The profile of a cycle that leaves the least to gain. Noise alone can make a small cycle."""
    searches = []
    for profile in cycle[-4:]:
        searches.append(_checked(game, profile, patience, "cycles"))
        if searches[-1].status == "converged":
            return searches[-1]
    return min(searches, key=lambda search: search.remaining.max())


def _checked(game: Game, profile: Profile, patience: float, otherwise: str) -> Search:
    """Search every bidder's whole range. A gain inside its own sampling error doesn't count."""
    remaining, settled = [], True
    for group in range(len(profile)):
        gain = game.gain(profile, group, best_response(game, profile, group, patience), patience)
        remaining.append(max(gain.mean(), 0.0))
        noise = float(np.fmax(half_width(gain), _SLACK * game.negligible(group)))
        settled = settled and remaining[-1] <= noise
    return Search(profile, "converged" if settled else otherwise, np.array(remaining))
