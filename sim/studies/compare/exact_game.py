"""The game with large-sample payoffs."""

import copy

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.scenarios import Scenario
from rcpsim.sim.studies.compare.game import GRID, Game, Profile, players_of
from rcpsim.sim.studies.compare.memory import Memory
from rcpsim.sim.theory.play import SteadyPlay

# Payoffs that take this many times the usual work come from hundreds of atoms, or from noise that
# is integrated twice. Both smooth them, so a coarse scan will do.
_COSTLY = 4


class ExactGame(Game):
    """Building it, and any call, may raise NoExactValue."""

    def __init__(self, market: Scenario, mechanism: Mechanism) -> None:
        self._play = SteadyPlay(market.members, mechanism, market.items)
        self.places, self.players = self._play.places, players_of(market.members)
        self.memory = Memory(mechanism.window, mechanism._market_rules.smoothing)
        self.step = GRID if self._play.has_atoms else None
        self.spacing = 0.05 if self._play.cost > _COSTLY else self.step or 0.0125
        self._adapted: tuple[tuple[Profile, int], dict[float, Floats]] = (((), 0), {})

    def rough(self) -> tuple[Game, float] | None:
        coarse = copy.copy(self)
        coarse.spacing = 0.1
        return None if self.step else (coarse, 0.02)

    def utility(
        self, profile: Profile, bidder: int, factors: Floats, stages: tuple[int, ...]
    ) -> Floats:
        moves, window = self._play.moves(profile, bidder), self.memory.window

        def fit(filled: int) -> Floats:
            if filled == window:
                return self._prices(profile, bidder, factors)
            if filled:
                return moves.prices(factors, filled / window)
            return np.broadcast_to(moves.current, (len(factors), *moves.current.shape))

        return moves.utility(factors, self.memory.prices(fit, stages))[..., None]

    def transitions(self, bidder: int, factors: Floats) -> Floats:
        moves = self._play.moves(self.truthful, bidder)
        return moves.utility(factors[None, :], moves.prices(factors)[:, None])[..., None]

    def outcome(self, profile: Profile) -> Floats:
        outcome = self._play.outcome(profile)
        return np.array([[outcome.price], [outcome.revenue], [outcome.welfare]])

    def negligible(self, bidder: int) -> float:
        return float(1e-9 * self._play.stakes[bidder] + 1e-14 * self._play.scale)

    def moves_price(self, profile: Profile, bidder: int, factors: Floats) -> bool:
        current = self._play.moves(profile, bidder).current
        change = abs(self._prices(profile, bidder, factors) - current).max()
        return bool(change > 1e-12 * current.max())

    def _prices(self, profile: Profile, bidder: int, factors: Floats) -> Floats:
        """The adapted prices. A scan asks for them twice, so the last bidder's are kept."""
        if self._adapted[0] != (profile, bidder):
            self._adapted = (profile, bidder), {}
        known, wanted = self._adapted[1], factors.tolist()
        if new := [factor for factor in wanted if factor not in known]:
            prices = self._play.moves(profile, bidder).prices(np.array(new))
            known.update(zip(new, prices, strict=True))
        return np.array([known[factor] for factor in wanted])
