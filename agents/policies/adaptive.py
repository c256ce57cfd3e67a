"""Policies that follow the stage, their spend or the reserve by a fixed rule."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from rcpsim.agents.policies.base import Feedback, Policy
from rcpsim.agents.policies.factors import FactorRange
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Checked, NonNegative, Positive, Share


@dataclass
class Schedule(Checked, Policy, kind="schedule"):
    """Bids a given factor of its value in each stage, and repeats the list.

    The market's stage 1 uses the first factor, whenever the bidder enters.
    """

    factors: Annotated[tuple[NonNegative, ...], Field(min_length=1)]

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        self._factor = self.factors[(stage - 1) % len(self.factors)]

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return self._factor * values


@dataclass
class Pacing(FactorRange, kind="pacing"):
    """Adjusts its factor until its mean spend per auction meets a target.

    The factor's logarithm adds up the misses, so over and under cancel in the long run.
    """

    has_target: ClassVar[bool] = True

    target: Positive
    rate: Annotated[Positive, Field(le=1)] = 0.2
    """The change in the factor's logarithm after a stage that misses by the whole target."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._factor = self._most_truthful
        self._usual_spend: float | None = None

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return self._factor * values

    def stages_to_settle(self, lag: int) -> int:
        return math.ceil(10 / self.rate) + lag - 1

    def _bounds(self, mechanism: Mechanism) -> tuple[float, ...]:
        return self.low, self.high

    def learn(self, feedback: Feedback) -> None:
        self._experience += 1
        usual = feedback.spend if self._usual_spend is None else self._usual_spend
        # The divisor leaves this stage out, or a noisy spend would settle above the target.
        miss = (self.target - feedback.spend) / max(self.target, usual)
        # With `low` at 0, a factor that got there could never grow again.
        self._factor = self._clip(max(self._factor * math.exp(self.rate * miss), 1e-6 * self.high))
        self._usual_spend = (usual + feedback.spend) / 2


@dataclass(frozen=True)
class Surplus(Checked, Policy, kind="surplus"):
    """Bids the reserve plus a share of its value above it, and its value if that is lower."""

    share: Share

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return np.minimum(values, reserves + self.share * (values - reserves))
