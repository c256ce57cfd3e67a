"""The range in which a policy keeps its factor."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from rcpsim.agents.policies.settling import SettlingPolicy
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.parameters import Checked, Count, NonNegative, Positive

# Q-learning keeps a table of this many squared.
Levels = Annotated[Count, Field(ge=2, le=200)]


@dataclass(kw_only=True)
class FactorRange(Checked, SettlingPolicy):
    """Adds the lowest and highest factor to a policy's constructor."""

    low: NonNegative = 0.1
    high: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g}) must be less than high ({self.high:g})")

    def _bounds(self, mechanism: Mechanism) -> tuple[float, ...]:
        # Bidding over its value pays only by raising eager reserves that shut its rivals out.
        tempted = (mechanism._market_rules.reserve_rule, mechanism._market_rules.learn_from) == (
            "eager",
            "rivals",
        )
        low = (self.low,) if self.low > 0 else ()
        return (*low, self.high) if tempted or self.high != 1 else low

    @property
    def _most_truthful(self) -> float:
        return self._clip(1.0)

    def _clip(self, factor: float) -> float:
        return min(max(factor, self.low), self.high)

    def _grid(self, levels: int) -> list[float]:
        """Evenly spaced factors from `low` to `high`."""
        return [float(factor) for factor in np.linspace(self.low, self.high, levels)]
