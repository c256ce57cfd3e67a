"""The game with large-sample payoffs."""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from rcpsim.agents import Bidder
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.compare.game import Game, Play, Profile
from rcpsim.sim.theory import outcomes
from rcpsim.sim.theory.market import Market
from rcpsim.sim.theory.prices import Prices


class ExactGame(Game):
    """Any call may raise NoExactValue."""

    step = None

    def __init__(self, bidders: Sequence[Bidder], mechanism: Mechanism) -> None:
        self._market, self.places = Market.of(bidders)
        self._mechanism = mechanism
        self._reserve = cache(self._taught_by)
        self._utility = cache(self._utility_under)
        self._in_play = lru_cache(maxsize=64)(self._market_of)
        self._stakes = [
            outcomes.value_won(self._market, group, ReserveLaw(0.0))
            for group in range(len(self.truthful))
        ]

    def utility(self, group: int, play: Play, teacher: Play) -> Floats:
        return np.array([self._utility(group, play, self._reserve(teacher))])

    def outcome(self, profile: Profile) -> Floats:
        market, reserve = self._market.with_factors(profile), self._reserve(Play(profile))
        revenue, welfare = outcomes.revenue(market, reserve), outcomes.welfare(market, reserve)
        return np.array([[reserve.price], [revenue], [welfare]])

    def negligible(self, group: int) -> float:
        return 1e-9 * self._stakes[group] + 1e-14 * self._market.scale

    def _market_of(self, play: Play) -> Market:
        market = self._market.with_factors(play.profile)
        return market if play.group is None else market.with_deviation(play.group, play.factor)

    def _taught_by(self, play: Play) -> ReserveLaw:
        return reserve_law(self._mechanism, Prices(self._in_play(play)))

    def _utility_under(self, group: int, play: Play, reserve: ReserveLaw) -> float:
        return outcomes.utility(self._in_play(play), group if play.group is None else -1, reserve)
