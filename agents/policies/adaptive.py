"""Policies that follow the stage or the reserve by a fixed rule."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rcpsim.agents.policies.base import Policy
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Checked, NonNegative, Share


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


@dataclass(frozen=True)
class Surplus(Checked, Policy, kind="surplus"):
    """Bids the reserve plus a share of its value above it, and its value if that is lower."""

    share: Share

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return np.minimum(values, reserves + self.share * (values - reserves))
