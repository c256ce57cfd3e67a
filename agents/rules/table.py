"""One bidder's values and its rivals' bids, as chances on a common grid of amounts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rcpsim.mechanisms.support.arrays import Bools, Floats, Ints

# An atom is spread over a cell this narrow, relative to its amount. Every distribution is then
# continuous, and "just over" an atom is a bid like any other.
NARROW = 1e-9


def just_over(amounts: Floats, scale: float, step: float = NARROW) -> Floats:
    return np.where(amounts > 0, amounts * (1 + step), step * 1e-3 * scale)


def just_under(amounts: Floats) -> Floats:
    return amounts * (1 - NARROW / 8)


def middles(ends: Floats) -> Floats:
    """The middle of the cell that ends at each entry. The first cell has no width."""
    found = ends.copy()
    found[..., 1:] += ends[..., :-1]
    found[..., 1:] /= 2
    return found


def others_below(reach: Floats, counts: Ints) -> Floats:
    """For a member of each group, on the first axis, the chance that all the others are below."""
    below, counts = 1 - reach, counts.reshape(-1, *[1] * (reach.ndim - 1))
    whole, ones = below**counts, np.ones_like(below[:1])
    before = np.cumprod(np.concatenate([ones, whole[:-1]]), axis=0)
    after = np.cumprod(np.concatenate([ones, whole[:0:-1]]), axis=0)[::-1]
    return np.asarray(before * after * below ** np.maximum(counts - 1, 0))


@dataclass(frozen=True, eq=False)
class Table:
    """Independent bidders in groups. Group 0 is the bidder alone, with its values for bids.

    `amounts` rises from 0. `reach[g, j]` is the chance in an auction that a member of group g is
    there with at least `amounts[j]`. It is linear in between, and ends at 0.
    """

    amounts: Floats
    reach: Floats
    counts: Ints
    scale: float
    """A typical amount of money."""

    @classmethod
    def of_samples(cls, samples: Floats, cells: int) -> "Table":
        """The table of `samples`, of shape (bidders, auctions) with NaN for an absent bidder."""
        ordered = np.sort(samples, axis=1)
        rows = [row[: np.searchsorted(row, np.nan)] for row in ordered]
        step = max(samples.shape[1] // (2 * cells), 1)
        sparse = step * (1 + len(rows) // 8)
        marks = np.concatenate([[0.0], rows[0][::-step], *(row[::-sparse] for row in rows[1:])])
        # An amount that fills a whole step is an atom.
        atoms = np.concatenate([row[step:][row[step:] == row[:-step]][::step] for row in rows])
        scale = float(np.median(marks[marks > 0])) if marks.any() else 1.0
        over = just_over(np.append(atoms, marks.max()), scale)
        amounts = np.unique(np.concatenate([marks, atoms, over]))
        reach = [(row.size - np.searchsorted(row, amounts)) / samples.shape[1] for row in rows]
        return cls(amounts, np.array(reach), np.ones(len(rows), np.intp), scale)

    @property
    def present(self) -> float:
        """The chance that the bidder takes part."""
        return float(self.reach[0, 0])

    @cached_property
    def narrow(self) -> Bools:
        """Whether each cell has no width to speak of."""
        return np.diff(self.amounts) <= 2 * NARROW * np.fmax(self.amounts[1:], 1e-3 * self.scale)

    @cached_property
    def atoms(self) -> Ints:
        """The cells that hold an atom, the heaviest first."""
        mass = -np.diff(self.reach).min(axis=0) * self.narrow
        return np.argsort(-mass, kind="stable")[: np.count_nonzero(mass > 1e-7)]

    def at(self, amounts: Sequence[Floats] | Floats) -> Floats:
        """Each group's reach at its own row of `amounts`."""
        pairs = zip(amounts, self.reach, strict=True)
        return np.array([np.interp(own, self.amounts, reach) for own, reach in pairs])

    def on(self, amounts: Floats) -> "Table":
        """The same distributions on another grid."""
        return replace(self, amounts=amounts, reach=self.at([amounts] * len(self.reach)))

    def grid(self, cells: int) -> Floats:
        """About that many amounts, closest where the chances change most, and the atoms."""
        amounts, rivals = self.amounts, self.counts[1:, None]
        highest = 1 - np.prod((1 - self.reach[1:]) ** rivals, axis=0)
        curves = [self.reach[0], highest, (self.reach[1:] * rivals).sum(axis=0)]
        widths, anybody = np.diff(amounts), self.reach.max(axis=0)
        lengths = [np.sqrt(widths * np.abs(np.diff(curve))) for curve in curves]
        lengths += [widths * (anybody[:-1] > 0.02), -np.diff(np.log(anybody + 1e-12))]
        lengths = [length * ~self.narrow for length in lengths]
        weights = 1.0, 0.6, 0.4, 1.0, 0.2
        along = sum(w * a / (a.sum() or 1) for w, a in zip(weights, lengths, strict=True))
        along = np.append(0.0, np.cumsum(along))
        even = np.searchsorted(along, np.linspace(0, along[-1], cells + 1)[:-1])
        # Where a distribution starts or ends, its curve has a corner.
        moving = np.diff(self.reach) != 0
        first, last = moving.argmax(axis=1), moving.shape[1] - moving[:, ::-1].argmax(axis=1)
        return np.unique(amounts[np.concatenate([even, first, last, self.atoms, self.atoms + 1])])

    def value(self, shares: Floats) -> Floats:
        """The bidder's value that is reached with each of these chances."""
        return self._locate(shares)[1]

    def worth(self, shares: Floats) -> Floats:
        """The bidder's mean value an auction, counting only the top `shares` of auctions."""
        end, value = self._locate(shares)
        rest = (shares - self.reach[0].take(end)) * (value + self.amounts.take(end)) / 2
        return np.asarray(self._worth_over.take(end) + rest)

    def _locate(self, shares: Floats) -> tuple[Ints, Floats]:
        """The upper end of the cell in which each share falls, and the value there."""
        reach = self.reach[0]
        end = np.searchsorted(-reach, -np.minimum(shares, reach[0] * (1 - 1e-15)))
        rest = shares - reach.take(end)
        return end, self.amounts.take(end) - rest * self._spread.take(end)

    @cached_property
    def _spread(self) -> Floats:
        """Money for each unit of chance, in the cell that ends at each amount."""
        return np.append(0.0, np.diff(self.amounts) / np.fmax(-np.diff(self.reach[0]), 1e-100))

    @cached_property
    def _worth_over(self) -> Floats:
        cells = -np.diff(self.reach[0]) * (self.amounts[1:] + self.amounts[:-1]) / 2
        return np.append(np.cumsum(cells[::-1])[::-1], 0.0)
