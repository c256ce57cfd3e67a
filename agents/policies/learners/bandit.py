"""Multi-armed bandits whose arms are factors."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rcpsim.agents.policies.factors import Levels
from rcpsim.agents.policies.learners.alarm import Alarm
from rcpsim.agents.policies.learners.blind import BlindLearner
from rcpsim.agents.policies.learners.estimates import Estimates, best_of
from rcpsim.agents.policies.learners.trials import Trial
from rcpsim.mechanisms.support.parameters import Count, Positive


class _Rule(ABC):
    """Picks arms, once each has been tried."""

    def __init__(self, estimates: Estimates, exploration: float) -> None:
        self.estimates = estimates
        self.exploration = exploration

    @abstractmethod
    def pick(self, rng: np.random.Generator) -> int: ...

    def add(self, arm: int, utility: float) -> None:
        self.estimates.add(arm, utility)


class _UCB(_Rule):
    """UCB1, with the measured noise as its unit."""

    def pick(self, rng: np.random.Generator) -> int:
        return best_of(self.estimates.upper_bounds(self.exploration), rng)


class _EpsilonGreedy(_Rule):
    """The best arm so far, or a random one with a chance that falls as 1 / trials."""

    def pick(self, rng: np.random.Generator) -> int:
        means = self.estimates.means
        if rng.random() < self.exploration * means.size / (2 * self.estimates.trials):
            return int(rng.integers(means.size))
        return best_of(means, rng)


class _Exp3(_Rule):
    """Exponential weights on importance-weighted losses.

    A loss is the shortfall from the best mean, and the rate falls with the losses seen, so no
    bound on utility is needed.
    """

    def __init__(self, estimates: Estimates, exploration: float) -> None:
        super().__init__(estimates, exploration)
        self._losses = np.zeros_like(estimates.means)
        self._squares = 0.0
        self._chance = 0.0

    def pick(self, rng: np.random.Generator) -> int:
        arms = self._losses.size
        unit = self.exploration * math.sqrt(self._squares / math.log(arms))
        weights = np.exp((self._losses.min() - self._losses) / (unit or 1.0))
        chances = weights / weights.sum()
        arm = int(rng.choice(arms, p=chances))
        self._chance = float(chances[arm])
        return arm

    def add(self, arm: int, utility: float) -> None:
        if self._chance:
            loss = float(self.estimates.means.max()) - utility
            # The added term keeps one unlikely draw from deciding everything, as in Exp3-IX.
            self._losses[arm] += loss / (self._chance + 1 / self.estimates.trials)
            self._squares += loss**2
            self._chance = 0.0
        super().add(arm, utility)


_RULES: dict[str, type[_Rule]] = {"ucb": _UCB, "exp3": _Exp3, "epsilon-greedy": _EpsilonGreedy}


@dataclass
class Bandit(BlindLearner, kind="bandit"):
    """Learns the best constant factor by trying each for long enough that the reserve responds.

    It starts afresh when its utilities show that the market has changed.
    """

    algorithm: Literal["ucb", "exp3", "epsilon-greedy"] = "ucb"
    levels: Levels = 19
    hold: Count = 3
    """The stages that count towards each trial, after the delay."""
    exploration: Positive = 1.0
    """Scales the algorithm's own measure of exploration."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._factors = self._grid(self.levels)
        self._start(audit=True)

    def stages_to_settle(self, lag: int) -> int:
        # The other two keep trying poor arms, which long outweighs a small regret.
        rounds = 2 if self.algorithm == "ucb" else 16
        return self._opening_stages(lag) + (rounds - 1) * self._round(lag)

    def _opening_stages(self, lag: int) -> int:
        return super()._opening_stages(lag) + self._round(lag)

    def _round(self, lag: int) -> int:
        """The stages that it takes to try every arm."""
        return self.levels * ((self.delay or lag) + self.hold)

    def _start(self, audit: bool) -> None:
        self._rule = _RULES[self.algorithm](Estimates(self.levels), self.exploration)
        self._alarm = Alarm(self._rule.estimates, audit)

    def _plan(self, rng: np.random.Generator) -> Trial:
        estimates, due = self._rule.estimates, self._alarm.due
        if isinstance(due, int):
            self._arm = due
        elif estimates.trials - estimates.repeats == self.levels:
            self._arm = self._rule.pick(rng)
        else:
            self._arm = best_of(-estimates.counts, rng)
        return self._settled(self._factors[self._arm], self._delay, self.hold)

    def _report(self, utility: float) -> None:
        self._alarm.watch(self._arm, utility)
        self._rule.add(self._arm, utility)
        if self._alarm.ringing:
            # Among other learners every audit fails, and it would never get to settle.
            self._start(audit=False)
