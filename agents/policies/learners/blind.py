"""What the learners that don't know the mechanism share: measuring how late the reserve is."""

from dataclasses import dataclass

import numpy as np

from rcpsim.agents.policies.base import Feedback
from rcpsim.agents.policies.factors import FactorRange
from rcpsim.agents.policies.learners.trials import TrialPolicy
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Count

# The probe bids high for _LEAD stages, then low for _LEG, then high for _LEG. The last _TAIL
# reserves of each leg are taken as settled.
_LEAD, _LEG, _TAIL = 4, 16, 6
PROBE_STAGES = _LEAD + 2 * _LEG


def measured_delay(legs: Floats) -> int:
    """The stages that the reserve needs to settle, and 1 if noise hides its response.

    Each row of `legs` holds the mean reserves from the first stage of a new factor on.
    """
    tails = legs[:, -_TAIL:]
    gaps = np.abs(legs - tails.mean(axis=1, keepdims=True))
    noise = np.sqrt(tails.var(axis=1, ddof=1).mean())
    # Both directions are tried because a high quantile rises at once and falls late.
    unsettled = gaps > np.maximum(4 * noise, 0.05 * gaps[:, :1])
    return max(1, int(unsettled.cumprod(axis=1).sum(axis=1).max()))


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

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        if self._delay:
            super().prepare(stage, rng)

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        if self._delay:
            return super().bid(values, reserves)
        return (self.low if _LEAD <= len(self._reserves) < _LEAD + _LEG else self.high) * values

    def learn(self, feedback: Feedback) -> None:
        if self._delay:
            super().learn(feedback)
            return
        self._experience += 1
        self._reserves.append(feedback.reserve)
        if len(self._reserves) == PROBE_STAGES:
            self._delay = measured_delay(np.reshape(self._reserves[_LEAD:], (2, _LEG)))
