"""The values of bidders in a replayed log. They come with the auction, and not one by one."""

from dataclasses import dataclass

import numpy as np

from rcpsim.agents.values.kinds import Values
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import InputError


@dataclass(frozen=True)
class Replayed(Values, kind="replayed"):
    """Its own bids in the log that [items] replays. It is the default there."""

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        raise InputError("replayed values are drawn with their auctions, from the scenario's items")


@dataclass(frozen=True)
class Crowd(Replayed, kind="crowd"):
    """Bids of that log's minor bidders, who are added by themselves and stay truthful."""
