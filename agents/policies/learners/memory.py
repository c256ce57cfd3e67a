"""What an informed policy remembers of past stages."""

import math

import numpy as np

from rcpsim.agents.policies.base import MarketView
from rcpsim.mechanisms.support.arrays import Floats

# A mean bid has moved if it is this many standard errors off, which takes enough auctions to tell.
_MOVED, _ENOUGH = 5.0, 30


class Memory:
    """The latest stages since the market last moved, up to about that many auctions or stages."""

    def __init__(self, auctions: int, stages: int) -> None:
        self.stages: list[Floats] = []
        """Each of shape (bidders, auctions): the rivals' bids, and its own values in its row."""
        self.steady = 0
        """The stages since the market moved, kept or not."""
        self._most = auctions, stages
        self._values: list[Floats] = []
        self._usual: tuple[Floats, Floats] | None = None

    def note(self, values: Floats) -> None:
        """Take in its values in the next auctions of this stage."""
        self._values.append(values)

    def close(self, market: MarketView) -> None:
        """Keep the stage that has just ended."""
        amounts = market.bids.matrix.T.copy()
        own = amounts[market.column]
        own[~np.isnan(own)], self._values = np.concatenate([np.empty(0), *self._values]), []
        if self._has_moved(amounts):
            self.stages, self.steady = [], 0
        self.steady += 1
        self.stages.append(amounts)
        del self.stages[: -min(math.ceil(self._most[0] / own.size), self._most[1])]

    def _has_moved(self, amounts: Floats) -> bool:
        """Whether its mean value or a rival's mean bid has left that of the last move."""
        auctions = amounts.shape[1]
        if auctions < _ENOUGH:
            return False
        filled = np.fmax(amounts, 0.0)
        means, variances = filled.mean(axis=1), filled.var(axis=1) / auctions
        if self._usual is not None and self._usual[0].size == means.size:
            usual_means, usual_variances = self._usual
            if (np.abs(means - usual_means) <= _MOVED * np.sqrt(variances + usual_variances)).all():
                return False
        self._usual = means, variances
        return True
