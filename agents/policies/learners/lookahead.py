"""The informed best response."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from rcpsim.agents.policies.base import Feedback, MarketView
from rcpsim.agents.policies.factors import FactorRange
from rcpsim.agents.policies.learners.replay import PastStage, Replay
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Count, Share

# Short stages are replayed together, up to this many auctions or stages.
_AUCTIONS, _STAGES = 5000, 50
# The search scans this many factors, and then halves its step around the best.
_SCANNED, _HALVINGS = 10, 4
# A mean bid has moved if it is this many standard errors off, which takes enough auctions to tell.
_MOVED, _ENOUGH = 5.0, 30
# Stages between measurements of how slowly a user's mechanism settles.
_REMEASURE = 100


@dataclass
class Lookahead(FactorRange, kind="lookahead"):
    """Knows the mechanism, replays it on the last stage's bids, and best-responds.

    A factor is worth 1 - patience times its utility under the reserve that the last bids taught,
    plus patience times its utility under the reserve that it would teach.
    """

    informed = True

    patience: Share = 1.0
    every: Count = 10
    """Stages between replays once the market has been steady for that long."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._factor = self._most_truthful
        self._recent: list[PastStage] = []
        self._usual: tuple[Floats, Floats] | None = None
        self._steady = self._waited = 0
        self._rounds, self._measure_at = 1, 0

    def stages_to_settle(self, lag: int) -> int:
        return 1 + lag if self.patience else 0

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._values: list[Floats] = []

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        self._values.append(values)
        return self._factor * values

    def learn(self, feedback: Feedback) -> None:
        self._experience += 1
        # Without patience only the coming auctions count, and in those truth is dominant.
        if not self.patience:
            return
        assert feedback.market is not None
        self._remember(feedback.market)
        self._waited += 1
        pause = 1 if self._steady <= self.every else max(self.every, len(self._recent))
        if self._waited < max(pause, self._rounds):
            return
        self._waited = 0
        replay = Replay(feedback.market.mechanism, self._recent, self._rng)
        if feedback.stage >= self._measure_at:
            farthest = max(self.low, self.high, key=lambda end: abs(end - self._factor))
            self._rounds = replay.rounds_to_settle(farthest)
            # A mechanism's first fit may set its memory up, so the first answer isn't kept long.
            self._measure_at = feedback.stage + min(feedback.stage, _REMEASURE)
        self._factor = self._best_response(replay)

    def _remember(self, market: MarketView) -> None:
        """Keep the stage, and drop the earlier ones if the market has moved since."""
        amounts = market.bids.matrix.T.copy()
        own = amounts[market.column]
        own[~np.isnan(own)] = np.concatenate([np.empty(0), *self._values])
        if self._has_moved(amounts):
            self._recent, self._steady = [], 0
        self._steady += 1
        self._recent.append(PastStage(amounts, market.column))
        del self._recent[: -min(math.ceil(_AUCTIONS / own.size), _STAGES)]

    def _has_moved(self, amounts: Floats) -> bool:
        """Whether its mean value or a rival's mean bid has left that of the last move."""
        auctions = amounts.shape[1]
        if auctions < _ENOUGH:
            return False
        filled = np.fmax(amounts, 0.0)
        means, variances = filled.mean(axis=1), filled.var(axis=1) / auctions
        if self._usual is not None:
            usual_means, usual_variances = self._usual
            if (np.abs(means - usual_means) <= _MOVED * np.sqrt(variances + usual_variances)).all():
                return False
        self._usual = means, variances
        return True

    def _best_response(self, replay: Replay) -> float:
        taught = replay.reserves(self._factor, self._rounds) if self.patience < 1 else []

        def worth(factor: float) -> float:
            later = replay.utility(factor, replay.reserves(factor, self._rounds))
            now = replay.utility(factor, taught) if taught else 0.0
            return (1 - self.patience) * now + self.patience * later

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
