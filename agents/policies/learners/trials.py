"""Trying one factor at a time, for as long as the reserve needs to respond."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from rcpsim.agents.policies.base import Feedback
from rcpsim.agents.policies.settling import SettlingPolicy
from rcpsim.mechanisms.support.arrays import Floats


class Trial(NamedTuple):
    """Bid `factor` for `wait` stages that don't count, and then for `hold` that do."""

    factor: float
    wait: int
    hold: int


class TrialPolicy(SettlingPolicy):
    """Plays the trials that a subclass plans, and reports the mean utility of each."""

    # Class-level defaults spare a user's subclass the call to `super().__init__`.
    _trial = Trial(float("nan"), 0, 0)
    _played = 0
    _total = 0.0
    _lead_in = 0

    @abstractmethod
    def _plan(self, rng: np.random.Generator) -> Trial: ...

    @abstractmethod
    def _report(self, utility: float) -> None: ...

    def _lag(self) -> int:
        """The stages that it allows the reserve to respond."""
        return 1

    def _settled(self, factor: float, delay: int, hold: int) -> Trial:
        """A trial that counts only the stages in which the reserve has responded to `factor`."""
        return Trial(factor, 0 if factor == self._trial.factor else delay, hold)

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        if self._has_changed_market() and self._trial.hold:
            # The new seller must first learn its last factor, or a trial would meet no reserve.
            self._lead_in = self._lag()
        if not self._played and not self._lead_in:
            self._trial, self._total = self._plan(rng), 0.0

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return self._trial.factor * values

    def learn(self, feedback: Feedback) -> None:
        _, wait, hold = self._trial
        self._experience += 1
        if self._lead_in:
            self._lead_in -= 1
            return
        self._played += 1
        if self._played > wait:
            self._total += feedback.utility
        if self._played == wait + hold:
            self._played = 0
            self._report(self._total / hold)
