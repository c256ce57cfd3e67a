"""The base class of bidding policies, and what a policy is told."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import Component


@dataclass(frozen=True)
class MarketView:
    """What only an informed policy sees after a stage."""

    mechanism: Mechanism
    """A copy of the seller's mechanism: fitting it changes nothing for the seller."""
    bids: PastBids
    """Everybody's bids in the stage."""
    column: int
    """This bidder's column in `bids.matrix`."""


@dataclass(frozen=True)
class Feedback:
    """A bidder's own outcome of one stage. Means are over all of the stage's auctions."""

    stage: int
    """The stage's number, from 1."""
    utility: float
    spend: float
    win_rate: float
    value: float
    """The mean of its values, won or not, with 0 for an auction that it was absent from."""
    bid: float
    """The same for its bids."""
    reserve: float
    """The mean posted reserve."""
    market: MarketView | None = None
    """Set only if the policy declares `informed = True`."""

    @property
    def factor(self) -> float:
        """The sum of its bids over the sum of its values. NaN if it had no value."""
        return self.bid / self.value if self.value else float("nan")


class Policy(Component, ABC):
    """Turns values into bids, and may learn from each stage. A subclass needs only `bid`.

    Each bidder of each replication works on its own deep copy, so learners start fresh. In each
    stage in which the bidder is in the market, the calls are `prepare`, `bid` once for each block
    of auctions, and `learn`.
    """

    informed: ClassVar[bool] = False
    """Whether `Feedback.market` should hold the mechanism and the rivals' bids."""

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        """Get ready for a stage, numbered from 1. `rng` is the policy's own stream throughout."""

    @abstractmethod
    def bid(self, values: Floats, reserves: Floats) -> Floats:
        """One bid for each value, finite and not negative. Both arrays are read-only."""

    def learn(self, feedback: Feedback) -> None:
        """Take in the outcome of the stage just played."""
