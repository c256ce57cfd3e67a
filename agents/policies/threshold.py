"""A fixed threshold rule."""

from dataclasses import dataclass

from rcpsim.agents.policies.base import Policy
from rcpsim.agents.rules.thresholds import Thresholds
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.parameters import Checked, NonNegative


@dataclass(frozen=True)
class Threshold(Checked, Policy, kind="threshold"):
    """Bids 0 below one value, the reserve up to a second, and a factor of its value above that.

    A value under the reserve bids itself, so that it never wins at a loss.
    """

    hide: NonNegative = 0.0
    """The value below which it bids 0."""
    up_to: NonNegative | None = None
    """The value below which it bids the reserve. By default it never does."""
    factor: NonNegative = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up_to is not None and self.up_to < self.hide:
            raise InputError(f"up_to ({self.up_to:g}) must be at least hide ({self.hide:g})")

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return Thresholds(self.hide, self.up_to or 0.0, self.factor).bids(values, reserves)
