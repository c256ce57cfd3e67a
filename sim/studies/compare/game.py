"""The game of choosing a factor, as the searches see it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rcpsim.agents import Bidder
from rcpsim.agents.bidder import is_crowd
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.sim.studies.compare.memory import Memory

# A factor for each bidder.
Profile: TypeAlias = tuple[float, ...]
# The spacing of the factors where payoffs jump: with atoms, and on a sample.
GRID = 0.005


@dataclass(frozen=True)
class Rules:
    """The bidders' discount factor, and the range of the factors that they may choose."""

    patience: float
    low: float
    high: float


class Game(ABC):
    """Payoffs under one mechanism. Their last axis holds samples: just one if they are exact."""

    places: Sequence[int]
    """A number for each bidder, the same for those who are interchangeable."""
    players: Sequence[int]
    """The bidders who choose a factor, in an order that doesn't depend on the scenario's."""
    memory: Memory
    step: float | None
    """The spacing of the factors that bidders choose from, or None for a continuum."""
    spacing: float
    """The spacing at which the whole range is scanned."""
    sampled: bool = False

    @property
    def truthful(self) -> Profile:
        return (1.0,) * len(self.places)

    @abstractmethod
    def utility(
        self, profile: Profile, bidder: int, factors: Floats, stages: tuple[int, ...]
    ) -> Floats:
        """The bidder's utility at each factor, once the seller has seen so many stages of it.

        The shape is (stages, factors, samples). `memory.lag` stages stand for "for ever".
        """

    @abstractmethod
    def transitions(self, bidder: int, factors: Floats) -> Floats:
        """Its utility against truthful rivals, of shape (last factor, this factor, samples)."""

    @abstractmethod
    def outcome(self, profile: Profile) -> Floats:
        """Price, revenue and welfare once the reserve has adapted, of shape (3, samples)."""

    @abstractmethod
    def negligible(self, bidder: int) -> float:
        """A gain so small that the bidder is indifferent to it."""

    def batches(self) -> Sequence["Game"]:
        """The same game on each of several separate parts of its sample, if it has one."""
        return ()

    def rough(self) -> tuple["Game", float] | None:
        """A much quicker likeness, if there is one, and how far off its equilibria may be."""
        return None

    def moves_price(self, profile: Profile, bidder: int, factors: Floats) -> bool:
        """False if it is known that none of these factors changes a reserve that it cares for."""
        return True

    def values(self, profile: Profile, bidder: int, factors: Floats, patience: float) -> Floats:
        """The value of moving to each factor for good, of shape (factors, samples)."""
        stages, weights = self.memory.horizon(patience)
        return np.asarray(np.tensordot(weights, self.utility(profile, bidder, factors, stages), 1))

    def gain(self, profile: Profile, bidder: int, factor: float, patience: float) -> Floats:
        """Samples of what the bidder gains by moving from `profile` to `factor` for good."""
        stay, move = self.values(profile, bidder, np.array([profile[bidder], factor]), patience)
        return np.asarray((move - stay) * (factor != profile[bidder]))

    def stand_ins(self, profile: Profile) -> dict[int, int]:
        """For each player, the first who is like it and has its factor, and so answers for it."""
        first: dict[tuple[int, float], int] = {}
        return {at: first.setdefault((self.places[at], profile[at]), at) for at in self.players}


def players_of(bidders: Sequence[Bidder]) -> list[int]:
    """The bidders who have a strategy, sorted by what they are and only then by name."""

    def nature(at: int) -> tuple[str, float, str]:
        bidder = bidders[at]
        values = repr(bidder.values) if is_builtin(bidder.values) else bidder.values.kind
        return values, bidder.participation, bidder.name

    return sorted((at for at, bidder in enumerate(bidders) if not is_crowd(bidder)), key=nature)
