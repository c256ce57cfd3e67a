"""The search for equilibria in uniform factors, and the check of each."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.running.progress import reached
from rcpsim.sim.studies.compare.game import Game, Profile, Rules
from rcpsim.sim.studies.compare.responses import Response, best_response

# Bidders who move together, in the order of their turns.
Teams: TypeAlias = Sequence[Sequence[int]]

# On a grid, bidders may undercut each other a step at a time over most of the range.
_MOST_ROUNDS = 250
_MOST_SAMPLED_ROUNDS = 20
_ROUGH_ROUNDS = 6
# An exact search is accepted if what remains is under this many negligible gains.
_SLACK = 100
# A shorter move is within the error of finding a peak, unless it gains more than that.
_STILL = 3e-5
# Up to this many like bidders each go their own way. More are split into three teams.
_MOST_PARTED = 4
# Where equilibria may be many, further starts follow until so many in a row have found no revenue
# outside the range, or they have cost so many best responses. The first pair is for atoms.
_PERSISTENCE = (20, 800), (4, 60)


@dataclass(frozen=True, eq=False)
class Search:
    """Where a search ended. `status` is "converged", "cycles" or "unsettled"."""

    profile: Profile
    status: str
    remaining: Floats
    """For each bidder, the most that it could still gain anywhere in its range."""
    firm: bool = True
    """False if nobody gains by moving, but somebody would as soon be nearer to truthful."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"


class Searcher:
    """Best-response dynamics in one game, which remember the responses already found."""

    def __init__(self, game: Game, rules: Rules) -> None:
        self._game, self._rules = game, rules
        self._responses: dict[tuple[Profile, int, bool], Response] = {}
        self._found: list[Search] = []
        # Two profiles that are this close count as one equilibrium.
        self._near = 0.06 if game.sampled else 1e-9 if game.step else 0.003
        self._revenues: list[float] = []
        groups: dict[int, list[int]] = {}
        for bidder in game.players:
            groups.setdefault(game.places[bidder], []).append(bidder)
        self._together = list(groups.values())
        self._parted = [team for group in groups.values() for team in _parted(group)]

    def equilibria(self, *, first_only: bool = False) -> list[Search]:
        """The distinct equilibria found, the one reached from truthful bidding first.

        With none, it is the one failed search that left the least to gain.
        """
        failed = []
        for start, teams in self._starts():
            scouted = self._scouted(start, teams)
            if any(scouted is known.profile for known in self._found):
                continue
            search = self.search(scouted, teams)
            if not (search.converged and search.firm):
                failed.append(search)
            elif search not in self._found:
                self._found.append(search)
                if first_only or not self._game.players:
                    break
        return self._found or [min(failed, key=lambda s: (not s.converged, s.remaining.max()))]

    def _scouted(self, start: Profile, teams: Teams) -> Profile:
        """Where a further search leads in a rough likeness of the game."""
        if not (self._found and (rough := self._game.rough())):
            return start
        scout = Searcher(rough[0], self._rules)
        scout._found, scout._near = self._found, rough[1]
        return scout.follow(start, teams)

    def follow(self, profile: Profile, teams: Teams = ()) -> Profile:
        """Roughly where a search leads: a few rounds, with no check of the end."""
        teams = teams or self._teams_in(profile)
        for turn in range(_ROUGH_ROUNDS):
            last, profile = profile, self._round(profile, teams, nearby=turn > 0, damping=1.0)
            if known := self._known(profile):
                return known.profile
            if profile == last:
                break
        return profile

    def _starts(self) -> Iterator[tuple[Profile, Teams]]:
        game, rules = self._game, self._rules
        together, parted = self._together, self._parted
        low = self._profile([game.players], [rules.low])
        opening = [
            (game.truthful, together),
            (game.truthful, parted[::-1]),
            (low, together[::-1]),
            (self._profile(parted, [rules.low] * (len(parted) - 1) + [rules.high]), parted),
        ]
        for at, start in enumerate(opening):
            reached(at / len(opening))
            yield start
        if len(self._found) == 1 and (game.sampled or not game.step):
            return
        # The starts are the same for every seed, which large-sample figures don't depend on.
        rng = np.random.default_rng(0)
        most_idle, effort = _PERSISTENCE[game.spacing != game.step]
        effort, idle = effort + len(self._responses), 0
        for at in itertools.count(1):
            if idle == most_idle or len(self._responses) > effort:
                return
            before = self._span()
            teams = parted if at % 4 else together
            teams = [teams[turn] for turn in rng.permutation(len(teams))]
            factors = np.maximum(rng.triangular(0.2, 1, 1, len(teams)).round(2), rules.low)
            yield self._profile(teams, factors.tolist()), teams
            idle = 0 if self._span() > 1.01 * before else idle + 1

    def _span(self) -> float:
        """The width of the range of revenue over the equilibria found."""
        for search in self._found[len(self._revenues) :]:
            self._revenues.append(self._game.outcome(search.profile)[1].mean())
        return float(np.ptp(self._revenues or [0]))

    def _profile(self, teams: Teams, factors: Sequence[float], rest: Profile = ()) -> Profile:
        profile = list(rest or self._game.truthful)
        for team, factor in zip(teams, factors, strict=False):
            for bidder in team:
                profile[bidder] = factor
        return tuple(profile)

    def search(self, profile: Profile, teams: Teams = (), rounds: int = _MOST_ROUNDS) -> Search:
        """Let the teams best-respond in turn, from `profile`, until nobody wants to move.

        Later rounds look only near the present factors, and a round over the whole range must
        confirm the end. If the factors cycle, steps are halved, and then halved again.
        """
        game, seen, nearby, damping = self._game, list[Profile](), False, 1.0
        teams = teams or self._teams_in(profile)
        for _ in range(_MOST_SAMPLED_ROUNDS if game.sampled else rounds):
            moved = self._round(profile, teams, nearby, damping)
            if known := self._known(moved):
                return known
            if moved == profile and not nearby:
                return self.checked(profile, "unsettled")
            distance = max(abs(np.subtract(moved, profile)))
            nearby = distance > 0
            if distance and (again := _revisit(seen, moved, distance)) is not None:
                if damping <= 0.25 or game.step:
                    return self._best_of(seen[again:])
                damping, seen = damping / 2, []
            seen += [moved] * bool(distance)
            profile = moved
        return self.checked(profile, "unsettled")

    def _teams_in(self, profile: Profile) -> Teams:
        teams: dict[int, list[int]] = {}
        for bidder, first in self._game.stand_ins(profile).items():
            teams.setdefault(first, []).append(bidder)
        return list(teams.values())

    def response(self, profile: Profile, bidder: int, *, nearby: bool = False) -> Response:
        """The bidder's best response to `profile`."""
        for key in ((profile, bidder, False), (profile, bidder, nearby)):
            if key in self._responses:
                return self._responses[key]
        self._responses[key] = best_response(
            self._game, profile, bidder, self._rules, nearby=nearby
        )
        return self._responses[key]

    def _round(self, profile: Profile, teams: Teams, nearby: bool, damping: float) -> Profile:
        for team in teams:
            bidder, factor = self._game.stand_ins(profile)[team[0]], profile[team[0]]
            best = self.response(profile, bidder, nearby=nearby)
            # A bidder that has become indifferent goes back towards truthful.
            nearer = abs(factor - 1) - abs(best.factor - 1)
            least = _SLACK if abs(best.factor - factor) < _STILL else 1
            if best.gain > least * self._game.negligible(bidder) or nearer > 9e-4:
                moved = best.factor if damping == 1 else factor + damping * (best.factor - factor)
                profile = self._profile([team], [moved], profile)
        return profile

    def _known(self, profile: Profile) -> Search | None:
        """An equilibrium already found that `profile` is as good as at, up to who is who."""

        def pattern(factors: Profile) -> Floats:
            return np.concatenate([np.sort(np.take(factors, team)) for team in self._together])

        own = pattern(profile) if self._found else np.empty(0)
        return next(
            (s for s in self._found if abs(pattern(s.profile) - own).max() <= self._near), None
        )

    def _best_of(self, cycle: list[Profile]) -> Search:
        """The profile of a cycle that leaves the least to gain. Noise can make a small cycle."""
        searches = []
        for profile in cycle[-4:]:
            searches.append(self.checked(profile, "cycles"))
            if searches[-1].converged:
                return replace(searches[-1], firm=self._game.sampled or not self._game.step)
        return min(searches, key=lambda search: search.remaining.max())

    def checked(self, profile: Profile, otherwise: str) -> Search:
        """Search every bidder's whole range. A gain inside its own sampling error doesn't count."""
        game, settled, remaining = self._game, True, np.zeros(len(profile))
        for bidder, first in game.stand_ins(profile).items():
            best = self.response(profile, first)
            remaining[bidder] = max(best.gain, 0.0)
            if bidder == first and best.gain > _SLACK * game.negligible(bidder):
                gain = game.gain(profile, bidder, best.factor, self._rules.patience)
                settled = settled and bool(best.gain <= half_width(gain))
        return Search(profile, "converged" if settled else otherwise, remaining)


def _parted(group: list[int]) -> list[list[int]]:
    if len(group) <= _MOST_PARTED:
        return [[bidder] for bidder in group]
    return [group[:1], group[1 : len(group) // 2], group[len(group) // 2 :]]


def _revisit(seen: list[Profile], profile: Profile, step: float) -> int | None:
    """The index of an earlier profile that this one is far nearer to than to the last."""
    if not seen:
        return None
    near = (abs(np.subtract(seen, profile)).max(axis=1) < step / 20).nonzero()[0]
    return int(near[0]) if near.size else None
