"""The informed best response."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice

import numpy as np

from rcpsim.agents.policies.base import Feedback, MarketView
from rcpsim.agents.policies.factors import FactorRange
from rcpsim.agents.policies.learners.memory import Memory
from rcpsim.agents.policies.learners.replay import PastStage, Replay
from rcpsim.mechanisms.bids import NoOutcomes
from rcpsim.mechanisms.posting import PriceSetter
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Count, Share

# Short stages are replayed together, up to this many auctions or stages.
_AUCTIONS, _STAGES = 5000, 50
# The search scans this many factors, and then halves its step around the best.
_SCANNED, _HALVINGS = 10, 4
# Stages between measurements of how slowly a user's mechanism settles.
_REMEASURE = 100
# The reserve's way is followed until this share of it, or of the weight of later stages, is left.
_NEGLIGIBLE = 0.01


@dataclass
class Lookahead(FactorRange, kind="lookahead"):
    """Knows the mechanism, replays it on the last stage's bids, and best-responds.

    A factor is worth its discounted mean utility from now on, while the reserve moves from the one
    that its last factor teaches to the one that the new factor would.
    """

    informed = True

    patience: Share = 1.0
    every: Count = 10
    """Stages between replays once the market has been steady for that long."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._factor = self._most_truthful
        self._forget()

    def _forget(self) -> None:
        """Drop all that belongs to one market."""
        self._memory, self._waited = Memory(_AUCTIONS, _STAGES), 0
        self._rounds, self._measure_at = 1, 0
        self._horizon = 1
        """The stages after a move for which the reserve is followed."""
        self._needs_outcomes = False

    def stages_to_settle(self, lag: int) -> int:
        # With less patience, each response starts from the last, and it takes a few to agree.
        return 1 + lag if self.patience == 1 else 5 * lag if self.patience else 1

    @property
    def _is_truthful(self) -> bool:
        """Without patience only the coming auctions count, and in those truth may be dominant."""
        return not self.patience and self.seat.pricing == "second" and self.seat.budget is None

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        if self._has_changed_market():
            self._forget()
        self._rng = rng

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        if not self._is_truthful:
            self._memory.note(values)
        return self._factor * values

    def learn(self, feedback: Feedback) -> None:
        self._experience += 1
        if self._is_truthful:
            return
        assert feedback.market is not None
        self._memory.close(feedback.market)
        self._waited += 1
        memory = self._memory
        pause = 1 if memory.steady <= self.every else max(self.every, len(memory.stages))
        if self._waited < max(pause, self._rounds, self._horizon):
            return
        self._waited = 0
        try:
            self._respond(feedback.market, feedback.stage)
        except NoOutcomes:
            self._needs_outcomes, self._measure_at = True, 0
            self._respond(feedback.market, feedback.stage)

    def _respond(self, market: MarketView, stage: int) -> None:
        assert market.setter is not None
        seller = PriceSetter(market.mechanism, [bidder.name for bidder in self.seat.bidders])
        seller.parts = market.setter.parts
        held = self._needs_outcomes or self.seat.budget is not None
        stages = [PastStage(each, self.seat, market.mechanism) for each in self._memory.stages]
        replay = Replay(seller, stages, held, self._rng)
        if stage >= self._measure_at:
            farthest = max(self.low, self.high, key=lambda end: abs(end - self._factor))
            self._rounds = replay.rounds_to_settle(farthest)
            # A mechanism's first fit may set its memory up, so the first answer isn't kept long.
            self._measure_at = stage + min(stage, _REMEASURE)
        if self.patience < 1:
            moving = max(self._rounds, _fading(market.mechanism._market_rules.smoothing))
            self._horizon = min(market.mechanism.window - 1 + moving, _fading(self.patience))
        self._factor = self._best_response(replay, market.mechanism.window)

    def _best_response(self, replay: Replay, window: int) -> float:
        last, patience = self._factor, self.patience
        taught, sellers = [], []
        for reserves, seller in replay.settled(last, self._rounds) if patience < 1 else ():
            taught.append(reserves)
            sellers.append(seller.copy())

        def worth(factor: float) -> float:
            later = replay.utility(factor, [end for end, _ in replay.settled(factor, self._rounds)])
            if not taught:
                return later
            way = chain([taught], replay.on_the_way(sellers, last, factor, window))
            meanwhile = sum(
                patience**stages * replay.utility(factor, reserves)
                for stages, reserves in enumerate(islice(way, self._horizon))
            )
            return (1 - patience) * meanwhile + patience**self._horizon * later

        return self._search(cache(worth))

    def _search(self, worth: Callable[[float], float]) -> float:
        """The factor of most worth. Ties go to the one nearest to truthful."""

        def rank(factor: float) -> tuple[float, float]:
            return worth(factor), -abs(factor - 1)

        best = max([*self._grid(_SCANNED), self._most_truthful], key=rank)
        step = (self.high - self.low) / (_SCANNED - 1)
        for _ in range(_HALVINGS):
            step /= 2
            best = max(best, self._clip(best - step), self._clip(best + step), key=rank)
        return best


def _fading(kept: float) -> int:
    """The stages after which little is left of what keeps this share each stage."""
    return math.ceil(math.log(_NEGLIGIBLE, kept)) if kept else 1
