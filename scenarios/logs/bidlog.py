"""The bids that count, and how they are picked from the bids that were logged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rcpsim.mechanisms.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class BidLog:
    """Each bidder's highest bid in each auction, sorted by auction.

    `amounts`, `auction` and `bidder` have one entry a bid. `auction` numbers the auctions from 0
    in the order of the file; one that drew no bid has a number and no entry. `bidder` indexes
    `bidder_names`, which are in order of first appearance here, and is -1 for a bid with no bidder.
    `auction_segment` has one entry an auction and indexes `segment_names`.
    """

    amounts: Floats
    auction: Ints
    bidder: Ints
    bidder_names: Sequence[str] = field(repr=False)
    auctions: int
    has_bidders: bool
    notes: tuple[str, ...] = ()
    auction_segment: Ints | None = field(default=None, repr=False)
    segment_names: Sequence[str] = ()

    def segments(self) -> Iterator[tuple[str, "BidLog"]]:
        """Each segment as a log of its own, by name. The notes stay with the whole log."""
        if self.auction_segment is None:
            yield "all", self
            return
        count = len(self.segment_names)
        auctions = _members(self.auction_segment, count)
        bids = _members(self.auction_segment[self.auction], count)
        number = np.empty(self.auctions, np.intp)
        for code in sorted(range(count), key=self.segment_names.__getitem__):
            number[auctions[code]] = np.arange(len(auctions[code]))
            bidder, old = renumber(self.bidder[bids[code]])
            part = BidLog(
                amounts=self.amounts[bids[code]],
                auction=number[self.auction[bids[code]]],
                bidder=bidder,
                bidder_names=tuple(self.bidder_names[i] for i in old.tolist()),
                auctions=len(auctions[code]),
                has_bidders=len(old) > 0,
            )
            yield self.segment_names[code], part


def _members(codes: Ints, count: int) -> list[Ints]:
    """The positions that hold each of `count` codes, in order."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])


def renumber(codes: Ints) -> tuple[Ints, Ints]:
    """Number `codes` from 0 by first appearance, keeping -1. Also the old code of each new one."""
    if not len(codes):
        return codes, codes
    highest = np.maximum.accumulate(codes)
    if codes[0] <= 0 and (highest[1:] - highest[:-1]).max(initial=0) <= 1:
        return codes, np.arange(highest[-1] + 1)
    named = codes >= 0
    new = np.full(len(codes), -1, np.intp)
    new[named], old = pd.factorize(codes[named])
    return new, np.asarray(old)


def highest_bids(amounts: Floats, auction: Ints, bidder: Ints) -> tuple[Floats, Ints, Ints]:
    """Keep each bidder's highest bid in an auction, in the place of its first; sort by auction."""
    key = auction * (bidder.max() + 2)
    key += bidder
    if not (key[1:] > key[:-1]).all() and _repeats(key):
        order = np.argsort(key, kind="stable")
        key = key[order]
        starts = np.flatnonzero(np.r_[True, key[1:] != key[:-1]] | (bidder[order] < 0))
        first = order[starts]
        best = np.full(len(amounts), np.nan)
        best[first] = np.maximum.reduceat(amounts[order], starts)
        keep = ~np.isnan(best)
        amounts, auction, bidder = best[keep], auction[keep], bidder[keep]
    if (auction[1:] < auction[:-1]).any():
        order = np.argsort(auction, kind="stable")
        amounts, auction, bidder = amounts[order], auction[order], bidder[order]
    return amounts, auction, bidder


def _repeats(key: Ints) -> bool:
    """Whether any key occurs twice. Sorting values is several times cheaper than ranking them."""
    ordered = np.sort(key)
    return bool((ordered[1:] == ordered[:-1]).any())
