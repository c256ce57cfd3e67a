"""Hill climbing on the factor."""

import math
from dataclasses import dataclass

import numpy as np

from rcpsim.agents.policies.learners.blind import BlindLearner
from rcpsim.agents.policies.learners.trials import Trial
from rcpsim.mechanisms.support.parameters import Count, Positive

# The size of a difference is averaged over about this many pairs of trials.
_MEMORY = 20
# Steps are up to this many times longer at the start, and while they keep to one direction.
_HASTE = 10
# Differences are cut to this many times the usual, or a shock between two trials would dwarf them.
_OUTLIER = 4


@dataclass
class Gradient(BlindLearner, kind="gradient"):
    """Tries a factor a little above and below its own, and moves towards the better.

    This is Kiefer and Wolfowitz's method. Each difference in utility is divided by the size of
    recent ones, which removes the unit of money, and steps never vanish, so it follows a market
    that changes.
    """

    spread: Positive = 0.02
    """How far each trial is from its factor."""
    step: Positive = 0.003
    """The typical move after a pair of trials, once it has settled."""
    hold: Count = 3
    """The stages that count towards each trial, after the delay."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._centre = self._most_truthful
        self._side = 1
        self._first: float | None = None
        self._pairs = 0
        self._mean_square = self._trend = 0.0

    def stages_to_settle(self, lag: int) -> int:
        # The pairs of trials that cross its whole range in haste.
        pairs = math.ceil(1.2 * (self.high - self.low) / (self.step * (1 + _HASTE)))
        return self._opening_stages(lag) + 2 * pairs * ((self.delay or lag) + self.hold)

    def _plan(self, rng: np.random.Generator) -> Trial:
        # A random order keeps a trend, or a rival's own trials, from passing for a slope.
        self._side = (1 if rng.random() < 0.5 else -1) if self._first is None else -self._side
        factor = self._clip(self._centre + self._side * self.spread)
        return self._settled(factor, self._delay, self.hold)

    def _report(self, utility: float) -> None:
        if self._first is None:
            self._first = utility
            return
        first, self._first = self._first, None
        difference = self._side * (utility - first)
        if limit := _OUTLIER * math.sqrt(self._mean_square):
            difference = min(max(difference, -limit), limit)
        self._pairs += 1
        self._mean_square += (difference**2 - self._mean_square) / min(self._pairs, _MEMORY)
        if first == utility == 0:
            # It won nothing, so there is no slope to follow; only bidding more can win.
            slope = float(self._centre < self._most_truthful)
        else:
            slope = difference / math.sqrt(self._mean_square) if self._mean_square else 0.0
        self._trend += 2 * (slope - self._trend) / _MEMORY
        haste = min(self._trend**2 + 1 / (1 + self._pairs / _MEMORY), 1.0)
        self._centre = self._clip(self._centre + self.step * (1 + _HASTE * haste) * slope)
