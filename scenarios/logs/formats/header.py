"""Find the header among the title rows at the top of a sheet or a text file."""

from collections.abc import Collection, Sequence
from statistics import median_low
from typing import NamedTuple

from rcpsim.mechanisms.support.wording import counted
from rcpsim.scenarios.logs.names import USUAL, squash

HEADER_ROWS = 100


class Header(NamedTuple):
    """Which row is the header, and how many known column names vouch for it."""

    row: int
    known: int


def find_header(rows: Sequence[Sequence[str]], asked: Collection[str]) -> Header:
    """The first row with the most known names; with none, the first that spans the table.

    `asked` holds the column names that the user gave.
    """
    rows = rows[:HEADER_ROWS]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    candidates = [i for i, count in enumerate(filled) if count >= 2]
    if not candidates:
        return Header(next((i for i, count in enumerate(filled) if count), 0), 0)
    usual = median_low(filled[i] for i in candidates)
    groups = [sure | likely for sure, likely in USUAL.values()]
    given = {squash(name) for name in asked} - {""}

    def spans(i: int) -> bool:
        # An index column has no name, and a header needs a name above every other cell.
        below = max(filled[i + 1 : i + 4], default=0)
        return filled[i] + (not rows[i][0].strip()) >= max(usual, below if filled[i] == 2 else 0)

    def known(i: int) -> int:
        cells = {squash(cell) for cell in rows[i] if not cell[:1].isdigit()}
        count = len(cells & given) + sum(not group.isdisjoint(cells - given) for group in groups)
        return count if count >= 2 or spans(i) else 0

    best = max(candidates, key=lambda i: (known(i), spans(i), -i))
    return Header(best, known(best))


def title_notes(count: int, noun: str) -> list[str]:
    """The note for `count` lines or rows above the header."""
    return [f"Skipped {counted(count, noun)} above the header."] if count else []
