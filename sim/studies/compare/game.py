"""The game of choosing a shading factor, as the searches see it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from rcpsim.mechanisms.support.arrays import Floats

# A factor for each group of bidders who are alike.
Profile: TypeAlias = tuple[float, ...]


@dataclass(frozen=True)
class Play:
    """Everybody bids by `profile`, except that one member of `group` may use `factor` instead."""

    profile: Profile
    group: int | None = None
    factor: float = 1.0

    @classmethod
    def moving(cls, profile: Profile, group: int, factor: float) -> "Play":
        """The play after that move. Staying put is the plain profile, so that caches see it."""
        return cls(profile) if factor == profile[group] else cls(profile, group, factor)


class Game(ABC):
    """Payoffs under one mechanism. Each is an array of samples: just one if it is exact."""

    places: Sequence[int]
    """The group of each bidder."""
    step: float | None
    """The spacing of the factors that can be told apart, or None for a continuum."""

    @property
    def truthful(self) -> Profile:
        return (1.0,) * (max(self.places) + 1)

    @abstractmethod
    def utility(self, group: int, play: Play, teacher: Play) -> Floats:
        """The moving member's utility in `play`, under the reserve that `teacher` taught."""

    @abstractmethod
    def outcome(self, profile: Profile) -> Floats:
        """Price, revenue and welfare once the reserve has adapted, of shape (3, samples)."""

    @abstractmethod
    def negligible(self, group: int) -> float:
        """A gain so small that the bidder is indifferent to it."""

    def gain(self, profile: Profile, group: int, factor: float, patience: float) -> Floats:
        """What one member gains by moving from `profile` to `factor` for good."""
        old, new = Play(profile), Play.moving(profile, group, factor)
        before = self.utility(group, old, old)
        now = self.utility(group, new, old) if patience < 1 else before
        later = self.utility(group, new, new) if patience > 0 else before
        return (1 - patience) * (now - before) + patience * (later - before)
