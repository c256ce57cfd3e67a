"""The game with payoffs measured at the scenario's own stage size."""

import copy
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rcpsim.agents.bidder import alike
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.auction import Rivals, drawn_from, sell
from rcpsim.mechanisms.posting import is_personal
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.scenarios import Scenario
from rcpsim.sim.studies.compare import probing
from rcpsim.sim.studies.compare.game import GRID, Game, Profile, players_of
from rcpsim.sim.studies.compare.memory import Memory
from rcpsim.sim.studies.compare.sample import Sample
from rcpsim.sim.studies.compare.sellers import seller_for


class SimulatedGame(Game):
    """Building it may raise `probing.NeverSettles`, or `bids.NoOutcomes`."""

    step, spacing, sampled = GRID, 0.05, True

    def __init__(self, market: Scenario, mechanism: Mechanism) -> None:
        sample, members = Sample.drawn(market, mechanism), market.members
        self._mechanism, self._names = mechanism, [bidder.name for bidder in members]
        self._eager = is_personal(mechanism) and mechanism._market_rules.reserve_rule == "eager"
        trial = mechanism, self._names, sample.past[:, 0].reshape(len(members), -1).T, sample.stream
        stages, anonymous = 1, not mechanism._prices_by_name
        if probing.adds_behaviour(mechanism) or mechanism.sees_outcomes:
            stages = probing.stages_to_settle(*trial)
            anonymous = anonymous and (is_builtin(mechanism) or probing.is_anonymous(*trial))
        self.places = alike(members) if anonymous else range(len(members))
        self.players = players_of(members)
        self.memory = Memory(mechanism.window, mechanism._market_rules.smoothing, stages)
        self._use(sample)

    def _use(self, sample: Sample) -> None:
        self._sample = sample
        self._seller = seller_for(self._mechanism, self._names, self.memory, sample)
        self._utilities: dict[tuple[int, Profile | None, Profile, tuple[int, ...]], Floats] = {}
        self._facing = lru_cache(maxsize=1)(self._auctions_of)
        self._batches: list[SimulatedGame] = []

    def batches(self) -> Sequence[Game]:
        for at in range(len(self._batches), self._sample.batches):
            part = copy.copy(self)
            part.spacing = 2 * self.spacing  # No figure but an interval rests on a batch.
            part._use(self._sample.batch(at))
            self._batches.append(part)
        return self._batches

    def rough(self) -> tuple[Game, float]:
        return self.batches()[0], 0.12

    def utility(
        self, profile: Profile, bidder: int, factors: Floats, stages: tuple[int, ...]
    ) -> Floats:
        found = []
        for factor in factors.tolist():
            new = _moved(profile, bidder, factor)
            key = bidder, None if stages == (self.memory.lag,) else profile, new, stages
            if key not in self._utilities:
                posted = self._seller.posted(profile, new, stages, self._watched(bidder))
                self._utilities[key] = np.array(
                    [self._under(new, bidder, [factor], reserves)[0] for _, reserves in posted]
                )
            found.append(self._utilities[key])
        return np.stack(found, axis=1)

    def transitions(self, bidder: int, factors: Floats) -> Floats:
        def after(last: Profile) -> list[Floats]:
            [(_, reserves)] = self._seller.posted(last, last, (1,), self._watched(bidder))
            return self._under(last, bidder, factors.tolist(), reserves)

        return np.array([after(_moved(self.truthful, bidder, x)) for x in factors.tolist()])

    def outcome(self, profile: Profile) -> Floats:
        sample, everybody = self._sample, range(len(profile))
        [(prices, posted)] = self._seller.posted(profile, profile, (self.memory.lag,), everybody)
        shape = sample.values.shape[1:]
        values = sample.values.reshape(len(profile), -1)
        reserves = np.broadcast_to(posted, (len(posted), *shape)).reshape(len(posted), -1)
        sales = sell(
            values * np.array(profile)[:, None],
            reserves if len(reserves) > 1 else reserves[0],
            drawn_from(sample.stream("ties")),
            self._mechanism._market_rules,
        )
        won = np.take_along_axis(values, sales.ranking.leader[None], axis=0)[0]
        welfare = np.where(sales.winner < len(profile), won, 0.0)
        means = [x.reshape(shape).mean(axis=1) for x in (sales.price, welfare)]
        return np.array([self._pooled(x) for x in (prices.mean(axis=0), *means)])

    def negligible(self, bidder: int) -> float:
        return 1e-12 * float(np.nansum(self._sample.values[bidder].flat[:100])) / 100

    def moves_price(self, profile: Profile, bidder: int, factors: Floats) -> bool:
        moves = (_moved(profile, bidder, factor) for factor in factors.tolist())
        return not all(self._seller.ignores(profile, new, self._watched(bidder)) for new in moves)

    def _watched(self, bidder: int) -> Sequence[int]:
        """The bidders whose reserves matter to this one."""
        return range(len(self._names)) if self._eager else [bidder]

    def _pooled(self, means: Floats) -> Floats:
        chained = self.memory.lag > self.memory.window
        return self._sample.pooled(means, chained=chained)

    def _auctions_of(self, bidder: int, profile: Profile) -> "_Auctions":
        return _Auctions(self._sample.values, bidder, profile)

    def _under(
        self, profile: Profile, bidder: int, factors: list[float], reserves: Floats
    ) -> list[Floats]:
        """The bidder's utility at each factor, under the reserves of those that it watches."""
        auctions = self._facing(bidder, _moved(profile, bidder, 1.0))
        means = auctions.utilities(factors, reserves, eager=self._eager)
        return [self._pooled(own) for own in means]


class _Auctions:
    """The auctions that one bidder takes part in, episode after episode, and its rivals there."""

    def __init__(self, values: Floats, bidder: int, profile: Profile) -> None:
        self._bidder, self._shape = bidder, values.shape[1:]
        present = ~np.isnan(values[bidder])
        self._places, self._counts = present.ravel().nonzero()[0], present.sum(axis=1)
        taken = values.reshape(len(values), -1).take(self._places, axis=1)
        self._values, self._bids = taken[bidder], taken * np.array(profile)[:, None]
        self._rivals = Rivals.of(self._bids, bidder)

    def _met(self, reserves: Floats) -> Floats:
        if reserves.shape[1] == 1:
            return np.repeat(reserves[:, 0], self._counts)
        return np.asarray(reserves.take(self._places))

    def utilities(self, factors: list[float], reserves: Floats, *, eager: bool) -> Floats:
        """Its mean utility with ties shared out, of shape (factors, episodes)."""
        rivals, met = self._rivals, [self._met(row) for row in reserves]
        if eager:
            rivals = Rivals.of(np.where(self._bids >= met, self._bids, np.nan), self._bidder)
        to_win = np.maximum(rivals.highest, met[self._bidder if len(met) > 1 else 0])
        surplus, totals = self._values - to_win, np.zeros((len(factors), self._shape[0]))
        starts = (self._counts.cumsum() - self._counts)[self._counts > 0]
        for total, factor in zip(totals, factors if starts.size else (), strict=False):
            bids = factor * self._values
            gains = surplus * (bids >= to_win)
            tied = (bids == rivals.highest).nonzero()[0]
            gains[tied] /= rivals.count[tied] + 1
            total[self._counts > 0] = np.add.reduceat(gains, starts)
        return np.asarray(totals / self._shape[1])


def _moved(profile: Profile, bidder: int, factor: float) -> Profile:
    return (*profile[:bidder], factor, *profile[bidder + 1 :])
