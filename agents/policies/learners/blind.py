"""What the learners that don't know the mechanism share: measuring how late the reserve is."""

from dataclasses import dataclass

import numpy as np

from rcpsim.agents.policies.base import Feedback
from rcpsim.agents.policies.factors import FactorRange
from rcpsim.agents.policies.learners.probe import PROBE_STAGES, is_low, measured_delay
from rcpsim.agents.policies.learners.trials import TrialPolicy
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Count


@dataclass(kw_only=True)
class BlindLearner(FactorRange, TrialPolicy):
    """A built-in learner that sees only its own outcomes and the reserve."""

    delay: Count | None = None
    """The stages that the reserve takes to respond. By default its first stages measure that."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._delay = self.delay or 0
        """0 until it is known."""
        self._reserves: list[float] = []

    def _opening_stages(self, lag: int) -> int:
        return 0 if self.delay else PROBE_STAGES

    def _lag(self) -> int:
        return self._delay

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        if self._delay:
            super().prepare(stage, rng)
        elif self._has_changed_market():
            self._experience, self._reserves = 0, []

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        if self._delay:
            return super().bid(values, reserves)
        return (self.low if is_low(len(self._reserves)) else self.high) * values

    def learn(self, feedback: Feedback) -> None:
        if self._delay:
            super().learn(feedback)
            return
        self._experience += 1
        self._reserves.append(feedback.reserve)
        if len(self._reserves) == PROBE_STAGES:
            self._delay = measured_delay(np.array(self._reserves))
