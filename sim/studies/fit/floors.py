"""What a log's floors hid, and whether they vary as if they were set at random."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats, Ints

# With fewer, a bootstrap interval is too narrow to be worth giving.
FEWEST_AUCTIONS = 30
_MOST_LEVELS = 12
# A level under this share of the auctions would stand in for too many others.
_LEAST_SHARE = 0.005
_UNLIKELY = 0.001


@dataclass(frozen=True, eq=False)
class Sight:
    """Which reserves the log can judge, and how many bids each seen one stands for."""

    lowest: float = 0.0
    """No reserve under this can be judged."""
    raises_only: bool = False
    """Whether a logged floor stays wherever it is above the reserve."""
    steps: tuple[Floats, Floats] | None = None
    """The floors that hid bids, rising, and the share of auctions at or under each."""

    @classmethod
    def under(cls, floor: Floats, *, raises_only: bool) -> "Sight":
        """The sight of a log that holds no bid under its auction's `floor`."""
        floors, counts = np.unique(floor, return_counts=True)
        share = counts.cumsum() / floor.size
        enough = min(max(FEWEST_AUCTIONS / floor.size, _LEAST_SHARE), 0.5)
        lowest = float(floors[share.searchsorted(enough)])
        return cls(lowest, raises_only, (floors, share) if floors.size > 1 else None)

    @property
    def hides(self) -> bool:
        """Whether any bids went unseen. Noise, which reaches every price, can't then be judged."""
        return bool(self.lowest or self.steps)

    def weights(self, amounts: Floats) -> Floats | None:
        """1 over the share of auctions whose floor would have let each amount be seen."""
        if self.steps is None:
            return None
        floors, share = self.steps
        return 1 / share[np.maximum(floors.searchsorted(amounts, "right") - 1, 0)]


def levels(floor: Floats) -> Ints:
    """A rising code for each auction's floor. Of many floors, close ones share a code."""
    floors = np.unique(floor)
    if floors.size > _MOST_LEVELS:
        cuts = np.quantile(floor[floor > 0], np.arange(8) / 8, method="lower")
        floors = np.unique(np.r_[floors[0], cuts])
    # Floors that differ only by rounding, as multiples of a column do, are no variation.
    starts = [floors[0]]
    for value in floors[1:]:
        if value > 1.02 * starts[-1]:
            starts.append(value)
    return np.searchsorted(starts, floor, "right") - 1


def follows(level: Ints, traits: Sequence[Ints]) -> bool:
    """Whether the level of the floor depends on any of the auctions' `traits`, such as the day."""
    from scipy.special import chdtrc

    for trait in traits:
        width = int(level.max()) + 1
        cells = np.bincount(trait * width + level, minlength=(int(trait.max()) + 1) * width)
        table = cells.reshape(-1, width)
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / level.size
        freedom = (table.shape[0] - 1) * (table.shape[1] - 1)
        if freedom and chdtrc(freedom, ((table - expected) ** 2 / expected).sum()) < _UNLIKELY:
            return True
    return False


def bids_ignore(floor: Floats, level: Ints, highest: Floats, second: Floats) -> bool:
    """Whether bids over both floors are alike at each level and below it, as at second price.

    They aren't if the floor follows the item, or if auctions that it left unsold are missing.
    """
    typical = float(np.median(highest[highest > 0])) if highest.any() else 1.0
    scores = []
    for own, lower in _with_lower(level):
        seen = floor[own].max()
        # A bounded size, which one wild bid can't decide.
        size = sum((bids >= seen) * bids / (bids + typical) for bids in (highest, second))
        one, other = np.asarray(size)[own], np.asarray(size)[lower]
        spread = np.r_[one, other].std() * math.sqrt(1 / one.size + 1 / other.size)
        scores.append((one.mean() - other.mean()) / spread if spread else 0.0)
    # A false alarm costs only some lift, and a miss gives a wrong one, so the bar is low.
    return not scores or (
        abs(sum(scores)) < 2.3 * math.sqrt(len(scores)) and max(map(abs, scores)) < 3
    )


def bids_answer(floor: Floats, level: Ints, highest: Floats) -> bool:
    """Whether the winning bids differ between levels as a floor alone can make them at first price.

    A higher floor lowers no bid that reaches it, and raises none by more than it rose itself.
    """
    sold = highest > 0
    if sold.all() and (highest[level == 0] < floor.max()).mean() > 0.05:
        return False  # The auctions that a floor left unsold must be missing from the log.
    margin = np.where(sold, highest - floor, -1.0)
    for own, lower in _with_lower(level):
        reaching = highest * (highest >= floor[own].max())
        if _exceeds(reaching[lower], reaching[own]) or _exceeds(margin[own], margin[lower]):
            return False
    return True


def _with_lower(level: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The auctions of each level but the first, and those of all levels under it."""
    for code in np.unique(level)[1:]:
        yield np.flatnonzero(level == code), np.flatnonzero(level < code)


def _exceeds(one: Floats, other: Floats) -> bool:
    """Whether `one` is clearly larger somewhere in its distribution, by Smirnov's test."""
    one, other = np.sort(one), np.sort(other)
    # Rounded bids may overstep a bound by a little.
    under = other.searchsorted(other, "right") / other.size
    gap = (under - one.searchsorted(other + 0.02 * np.abs(other), "right") / one.size).max()
    return bool(gap > math.sqrt(-math.log(_UNLIKELY) * (1 / one.size + 1 / other.size) / 2))
