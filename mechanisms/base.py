"""The base class of reserve mechanisms."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from rcpsim.mechanisms.bids import PastBids
from rcpsim.mechanisms.large_sample import BidLaw, NoExactValue, ReserveLaw
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import Component
from rcpsim.mechanisms.support.parameters import Checked, Count, Name, Share, checked

# The options that any mechanism takes, and their types.
OPTIONS = {"skip_rate": Share, "window": Count, "label": Name | None}


class Mechanism(Component, ABC):
    """Fits a price to past bids and turns it into reserves. A subclass needs only `fit`.

    Each replication works on its own deep copy. Draw only from the `rng` that is passed in, or
    the same seed won't give the same numbers.
    """

    skip_rate: float = 0.0
    """The share of auctions, picked at random, that get no reserve."""
    window: int = 1
    """How many past stages `fit` is given."""
    label: str | None = None
    """The name in results. By default it is made from the kind and the parameters."""

    @abstractmethod
    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        """The price for the next stage."""

    def reserves(self, price: float, size: int, rng: np.random.Generator) -> Floats:
        """Reserves for `size` auctions, of shape (size,). A stage may ask several times."""
        return np.full(size, price)

    def first_price(self) -> float | None:
        """The price in stage 1, before any bid is seen. None posts no reserve."""
        return None

    def with_options(
        self, *, skip_rate: float | None = None, window: int | None = None, label: str | None = None
    ) -> Self:
        """A copy with these options changed."""
        changed = copy.copy(self)
        for name, given in {"skip_rate": skip_rate, "window": window, "label": label}.items():
            if given is not None:
                object.__setattr__(changed, name, checked(name, given, OPTIONS[name]))
        return changed

    def _check_bidders(self, bidders: int) -> None:
        """Raise InputError if the parameters make no sense for that many bidders."""

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        """The reserve that infinitely many such bids would teach, before `skip_rate`."""
        raise NoExactValue(f"{self.kind} has no large-sample form")

    def _sensitivity(self, bids: BidLaw, bidder: int) -> float:
        """The slope of that price in a factor on one bidder's bids, in closed form."""
        raise NoExactValue(f"{self.kind} has no closed form for its sensitivity")


@dataclass(frozen=True, kw_only=True)
class BuiltinMechanism(Checked, Mechanism):
    """Adds the common options to the constructor."""

    skip_rate: Share = 0.0
    window: Count = 1
    label: Name | None = None
