"""The auction rules: second or first price, with one reserve or a personal one for each bidder."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms.support.arrays import Floats, Ints

if TYPE_CHECKING:
    from rcpsim.mechanisms.base import Rules

# Stands for a missing first or second bid. It is under every reserve, whereas a bid of 0 is not.
NO_BID = -1.0

# One for all, one for each auction, or an array of shape (bidders, auctions).
Reserves: TypeAlias = float | Floats
# Gives a number from [0, 1) for each of these tied auctions.
Luck: TypeAlias = Callable[[Ints], Floats]


def top_two(bids: Floats) -> tuple[Floats, Floats, NDArray[np.int16]]:
    """Each auction's highest bid, second bid, and the first row that holds the highest.

    `bids` has shape (bidders, auctions), with NaN for an absent bidder.
    """
    highest = np.fmax(bids[0], NO_BID)
    second = np.full(highest.size, NO_BID)
    leader = np.zeros(highest.size, np.int16)
    for row in range(1, len(bids)):
        # Rows only rise, so a maximum replaces a masked assignment, which is far slower.
        np.maximum(leader, (bids[row] > highest) * np.int16(row), out=leader)
        np.fmax(second, np.minimum(highest, bids[row]), out=second)
        np.fmax(highest, bids[row], out=highest)
    return highest, second, leader


class Ranking:
    """The order of a block's `bids`, which are as in `top_two`. It holds under any reserve."""

    def __init__(self, bids: Floats, luck: Luck) -> None:
        self.bidders = len(bids)
        self.highest, self.second, self.leader = top_two(bids)
        tied = (self.second == self.highest).nonzero()[0]
        if tied.size:
            tied = tied[self.highest[tied] != NO_BID]
            so_far = (bids[:, tied] == self.highest[tied]).cumsum(axis=0, dtype=np.int16)
            self.leader[tied] = (so_far > luck(tied) * so_far[-1]).argmax(axis=0)
        self.had_ties = bool(tied.size)
        self._led: dict[int, tuple[Ints, Floats, Floats]] = {}

    def led_by(self, row: int) -> tuple[Ints, Floats, Floats]:
        """The auctions that this bidder leads, with their highest and second bids.

        Auctions without a bid count as the first bidder's, at a bid that meets no reserve.
        """
        if row not in self._led:
            led = (self.leader == row).nonzero()[0]
            self._led[row] = led, self.highest.take(led), self.second.take(led)
        return self._led[row]


class Sales:
    """How a block of auctions ended. Each array has shape (auctions,).

    The leader wins if it meets its own reserve. It pays its bid, or at second price the larger of
    that reserve and the second bid.
    """

    def __init__(self, ranking: Ranking, reserves: Reserves, pricing: str) -> None:
        self.ranking, self._reserves, self._pricing = ranking, reserves, pricing

    def _price(self, highest: Floats, second: Floats, reserves: Reserves) -> Floats:
        return highest if self._pricing == "first" else np.maximum(second, reserves)

    @cached_property
    def _to_meet(self) -> Reserves:
        if isinstance(self._reserves, float) or self._reserves.ndim == 1:
            return self._reserves
        return np.take_along_axis(self._reserves, self.ranking.leader[None], axis=0).ravel()

    @cached_property
    def winner(self) -> NDArray[np.int16]:
        """The winner's row in the bids, or the number of bidders where nothing was sold."""
        unsold = self.ranking.highest < self._to_meet
        return np.maximum(self.ranking.leader, unsold * np.int16(self.ranking.bidders))

    @cached_property
    def price(self) -> Floats:
        """What the winner pays, and 0 where there is none."""
        price = self._price(self.ranking.highest, self.ranking.second, self._to_meet)
        return np.where(self.winner < self.ranking.bidders, price, 0.0)

    def totals(self, row: int, values: Floats) -> tuple[int, float, float]:
        """That bidder's wins, spend and value won, given its values in the auctions it leads."""
        led, highest, second = self.ranking.led_by(row)
        reserves = own_reserves(self._reserves, row)
        reserves = reserves if isinstance(reserves, float) else reserves.take(led)
        won = (highest >= reserves).nonzero()[0]
        spend = np.add.reduce(self._price(highest, second, reserves).take(won))
        return won.size, float(spend), float(np.add.reduce(values.take(won)))

    def to_win(self, row: int) -> Floats:
        """The least bid with which that bidder would have won, ties aside."""
        ranking = self.ranking
        rival = np.where(ranking.leader == row, ranking.second, ranking.highest)
        return np.maximum(rival, own_reserves(self._reserves, row))


def own_reserves(reserves: Reserves, row: int) -> Reserves:
    """Those that one bidder meets."""
    return reserves if isinstance(reserves, float) or reserves.ndim == 1 else reserves[row]


def contending(bids: Floats, reserves: Reserves, rules: "Rules") -> Floats:
    """The bids that are ranked: all, or under eager reserves those that meet their own."""
    if rules.reserve_rule == "lazy" or isinstance(reserves, float) or reserves.ndim == 1:
        return bids  # With one reserve for all, dropping bids under it changes nothing.
    return np.where(bids >= reserves, bids, np.nan)


def drawn_from(rng: np.random.Generator) -> Luck:
    """Ties are split in unsold auctions too, so that a reserve doesn't change later draws."""
    return lambda tied: rng.random(tied.size)


def sell(bids: Floats, reserves: Reserves, luck: Luck, rules: "Rules") -> Sales:
    """Hold a block of auctions on `bids`, which are as in `top_two`."""
    return Sales(Ranking(contending(bids, reserves, rules), luck), reserves, rules.pricing)


@dataclass(frozen=True)
class Rivals:
    """What one bidder is up against in each auction: the highest other bid, and how many made it.

    It gives that bidder's utility under many different bids without selling everything again.
    """

    highest: Floats
    count: Ints

    @classmethod
    def of(cls, bids: Floats, row: int) -> "Rivals":
        """The rivals of `row` among the `contending` bids."""
        others = np.delete(bids, row, axis=0)
        highest = np.fmax.reduce(others, axis=0, initial=NO_BID)
        return cls(highest, (others == highest).sum(axis=0))

    def utility(
        self, values: Floats, bids: Floats, reserves: Reserves, pricing: str = "second"
    ) -> float:
        """Mean utility per auction under its own `reserves`, with ties shared out.

        NaN values and bids mean absent.
        """
        to_win = np.maximum(self.highest, reserves)
        won = (bids >= to_win).nonzero()[0]
        gains = values[won] - (bids if pricing == "first" else to_win)[won]
        tied = (bids[won] == self.highest[won]).nonzero()[0]
        gains[tied] /= self.count[won[tied]] + 1
        return float(gains.sum() / values.size)
