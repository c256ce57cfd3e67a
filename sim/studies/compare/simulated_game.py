"""The game with payoffs measured on a fixed sample, so that all choices meet the same draws."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rcpsim.agents.bidder import alike
from rcpsim.agents.values.source import ValueSource
from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.auction import Rivals, second_price
from rcpsim.mechanisms.posting import fit_price, post_reserves
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin, own_copy
from rcpsim.mechanisms.support.errors import located
from rcpsim.mechanisms.support.rewinding import Rewinding, Stream
from rcpsim.scenarios import Scenario, limits
from rcpsim.sim.market.streams import Streams
from rcpsim.sim.studies.compare import probing
from rcpsim.sim.studies.compare.game import Game, Play, Profile

BATCHES = 5
_BIDS_PER_REPLICATION = 40_000


def episode_count(scenario: Scenario) -> int:
    """How many pairs of stages the sample holds: more if they are small, and whole batches."""
    stage = scenario.auctions * len(scenario.members)
    wanted = scenario.replications * min(_BIDS_PER_REPLICATION / stage, 10)
    return BATCHES * math.ceil(wanted / BATCHES)


def _stream(seed: int, episode: int, owner: str, purpose: str) -> np.random.Generator:
    """Apart from the Mesa model's streams, so that playing the equilibrium is a fresh check."""
    return Streams(seed, episode, owner)(f"game {purpose}")


@dataclass(frozen=True)
class _Episode:
    """Values for the stages that teach a price and for the stage that it is posted in.

    Both have shape (bidders, auctions), with NaN for an absent bidder.
    """

    past: Floats
    values: Floats
    stream: Stream

    @classmethod
    def drawn(cls, scenario: Scenario, window: int, number: int) -> "_Episode":
        size = scenario.auctions
        values, past = (np.full((len(scenario.members), size * n), np.nan) for n in (1, window))
        for row, bidder in enumerate(scenario.members):
            with located(f"bidder {bidder.name!r}"):
                source = ValueSource(bidder, partial(_stream, scenario.seed, number, bidder.name))
                for target in (values[row], past[row]):
                    present, drawn = source.draw(target.size)
                    target[present] = drawn
        return cls(past, values, Rewinding(partial(_stream, scenario.seed, number, "")))


class SimulatedGame(Game):
    """It has a sample for each episode. Building it may raise `probing.NeverSettles`."""

    step = 0.005

    def __init__(self, scenario: Scenario, mechanism: Mechanism) -> None:
        count, stage = episode_count(scenario), scenario.auctions * len(scenario.members)
        with located("the sample for the simulated game"):
            limits.BIDS_HELD.check(count * stage * (mechanism.window + 1))
        episodes = [_Episode.drawn(scenario, mechanism.window, at) for at in range(count)]
        self.places = alike(scenario.members)
        self.fits, self.has_memory = 1, False
        if not is_builtin(mechanism):
            trial = mechanism, episodes[0].past.T, episodes[0].stream
            self.fits, self.has_memory = probing.stages_to_settle(*trial)
            if not probing.is_anonymous(*trial):
                self.places = range(len(scenario.members))
        self._mechanism = mechanism
        self._use(episodes)

    def _use(self, episodes: Sequence[_Episode]) -> None:
        self._episodes = episodes
        self._utilities: dict[tuple[int, Play, Play], Floats] = {}
        self._taught: dict[Play, list[tuple[Mechanism, float]]] = {}
        self._posted: tuple[Play, list[Floats]] | None = None
        self._faced: tuple[tuple[int, Profile], list[Rivals]] | None = None

    def batches(self) -> list["SimulatedGame"]:
        """The same game on each of several separate parts of the sample."""
        parts = [copy.copy(self) for _ in range(BATCHES)]
        for at, part in enumerate(parts):
            part._use(self._episodes[at::BATCHES])
        return parts

    def utility(self, group: int, play: Play, teacher: Play) -> Floats:
        if (key := (group, play, teacher)) not in self._utilities:
            row = self.places.index(group)
            factor = self._factors(play)[row, 0]
            against = zip(
                self._episodes,
                self._rivals(row, play.profile),
                self._reserves(teacher),
                strict=True,
            )
            self._utilities[key] = np.array(
                [
                    rivals.utility(episode.values[row], factor * episode.values[row], reserves)
                    for episode, rivals, reserves in against
                ]
            )
        return self._utilities[key]

    def outcome(self, profile: Profile) -> Floats:
        play, samples = Play(profile), []
        parts = self._episodes, self._reserves(play), self._fitted(play)
        for episode, reserves, (_, price) in zip(*parts, strict=True):
            bids = episode.values * self._factors(play)
            sales = second_price(bids, reserves, episode.stream("ties"))
            sold = (sales.winner < len(bids)).nonzero()[0]
            sums = sales.price[sold].sum(), episode.values[sales.winner[sold], sold].sum()
            samples.append([price, *np.divide(sums, reserves.size)])
        return np.array(samples).T

    def negligible(self, group: int) -> float:
        return (
            1e-12 * float(np.nansum(self._episodes[0].values[self.places.index(group), :100])) / 100
        )

    def _factors(self, play: Play) -> Floats:
        factors = np.take(play.profile, self.places)
        if play.group is not None:
            factors[self.places.index(play.group)] = play.factor
        return factors[:, None]

    def _fitted(self, play: Play) -> list[tuple[Mechanism, float]]:
        """For each episode, a copy of the mechanism that has learned from `play`, and its price."""
        if play not in self._taught:
            factors, fitted = self._factors(play), []
            for episode in self._episodes:
                own, bids = own_copy(self._mechanism), PastBids((episode.past * factors).T)
                prices = [fit_price(own, bids, episode.stream("fit")) for _ in range(self.fits)]
                fitted.append((own, prices[-1]))
            if len(self._taught) > 64 and not is_builtin(self._mechanism):
                self._taught.clear()  # A plug-in may hold on to the bids that it was fitted on.
            self._taught[play] = fitted
        return self._taught[play]

    def _reserves(self, teacher: Play) -> list[Floats]:
        if self._posted is None or self._posted[0] != teacher:
            reserves = [
                post_reserves(
                    own, price, e.values.shape[1], e.stream("reserves"), e.stream("skips")
                )
                for e, (own, price) in zip(self._episodes, self._fitted(teacher), strict=True)
            ]
            self._posted = teacher, reserves
        return self._posted[1]

    def _rivals(self, row: int, profile: Profile) -> list[Rivals]:
        if self._faced is None or self._faced[0] != (row, profile):
            factors = self._factors(Play(profile))
            self._faced = (
                (row, profile),
                [Rivals.of(e.values * factors, row) for e in self._episodes],
            )
        return self._faced[1]
