"""The auction rule: second price with an anonymous reserve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms.support.arrays import Floats, Ints

# Stands for a missing first or second bid. It is under every reserve, whereas a bid of 0 is not.
NO_BID = -1.0


@dataclass(frozen=True)
class Sales:
    """How a block of auctions ended. Each array has shape (auctions,).

    `winner` is the winner's row in the bids, or the number of bidders where nothing was sold.
    `price` is what the winner pays, and means nothing where there is none.
    `highest` is the highest bid, sold or not, and NO_BID where nobody bid.
    """

    winner: NDArray[np.int16]
    price: Floats
    highest: Floats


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


def second_price(bids: Floats, reserves: Floats, rng: np.random.Generator) -> Sales:
    """Sell to the highest bid that meets the reserve, at the larger of second bid and reserve.

    `bids` is as in `top_two`. `rng` splits equal top bids. It is drawn from for unsold auctions
    too, so that the reserve doesn't change who wins a later tie.
    """
    highest, second, winner = top_two(bids)
    tied = (second == highest).nonzero()[0]
    if tied.size:
        tied = tied[highest[tied] != NO_BID]
        so_far = (bids[:, tied] == highest[tied]).cumsum(axis=0, dtype=np.int16)
        winner[tied] = (so_far > rng.random(tied.size) * so_far[-1]).argmax(axis=0)
    np.maximum(winner, (highest < reserves) * np.int16(len(bids)), out=winner)
    return Sales(winner, np.maximum(second, reserves, out=second), highest)


@dataclass(frozen=True)
class Rivals:
    """What one bidder is up against in each auction: the highest other bid, and how many made it.

    It gives that bidder's utility under many different bids without selling everything again.
    """

    highest: Floats
    count: Ints

    @classmethod
    def of(cls, bids: Floats, row: int) -> "Rivals":
        """The rivals of `row` in `bids`, which is as in `top_two`."""
        others = np.delete(bids, row, axis=0)
        highest = np.fmax.reduce(others, axis=0, initial=NO_BID)
        return cls(highest, (others == highest).sum(axis=0))

    def utility(self, values: Floats, bids: Floats, reserves: Floats | float) -> float:
        """Mean utility per auction, with ties shared out. NaN values and bids mean absent."""
        price = np.maximum(self.highest, reserves)
        won = (bids >= price).nonzero()[0]
        gains = values[won] - price[won]
        tied = (bids[won] == self.highest[won]).nonzero()[0]
        gains[tied] /= self.count[won[tied]] + 1
        return float(gains.sum() / values.size)
