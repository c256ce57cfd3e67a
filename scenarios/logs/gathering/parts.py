"""Read one file's part of a table. This is the unit of work that goes to other processes."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.wording import listed, shown
from rcpsim.scenarios.limits import BIDS_HELD
from rcpsim.scenarios.logs.formats.sources import open_tables
from rcpsim.scenarios.logs.formats.table import EmptyFile, Hints, Places, Table
from rcpsim.scenarios.logs.gathering.listing import LogFile
from rcpsim.scenarios.logs.gathering.rows import Rows, constant
from rcpsim.scenarios.logs.gathering.sampling import Kept, Sampling, check_headers
from rcpsim.scenarios.logs.names import FILE, fold
from rcpsim.scenarios.logs.options import LogFormat

Arrays = dict[str, NDArray[Any]]


@dataclass
class About:
    """What was learned of a file: its `names`, its number of `rows`, and the `word` for a place."""

    names: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: int = 0
    word: str = ""
    cut: int = 0


@dataclass(frozen=True)
class Reading:
    """What to read of each file: those of the table's `names` that are at `positions`.

    A file must have the columns at the positions `needed`. `spare` is as in `Hints`.
    """

    format: LogFormat
    asked: Collection[str]
    names: Sequence[str]
    positions: Sequence[int]
    needed: Collection[int]
    spare: Collection[int]
    sampling: Sampling | None

    def part(
        self, index: int, file: LogFile, tables: Iterable[Table], cut: int
    ) -> tuple[Rows, About]:
        """The rows of `tables`, the pieces of `file`, whose hashes are at most `cut`."""
        kept, about = Kept(self.sampling, cut), About()
        given, found = dict(file.keys) | {FILE: file.label}, set[int]()
        none = np.empty(0, np.intp)
        kept.add(Rows([constant("", 0) for _ in self.positions], none, none, none.astype("u8")))
        for piece in tables:
            about.names, about.notes = united(about.names, piece.names), piece.notes
            own = matched(self.names, piece.names)
            found |= set(own)
            kept.add(self._rows(index, piece, own, given, about))
            if self.sampling is None:
                BIDS_HELD.check(about.rows)
        missing = [i for i in self.positions if i not in found and self.names[i] not in given]
        about.missing = [self.names[i] for i in missing if about.rows]
        if about.rows and (lacking := [i for i in missing if i in self.needed]):
            raise InputError(
                f"there is no column {shown(self.names[lacking[0]])}, as other files have. It has "
                f"{listed(about.names)}. Rename its column, or leave the file out."
            )
        rows = kept.rows()
        if self.sampling:
            key = [self.positions.index(i) for i in self.sampling.key]
            check_headers(rows, [self.names[i] for i in self.positions], key, about.word)
        about.cut = kept.cut
        return rows, about

    def _rows(
        self, index: int, piece: Table, own: dict[int, int], given: dict[str, str], about: About
    ) -> Rows:
        # Text stays text, so that one decimal mark is found for all the files.
        loaded = sorted({own[i] for i in self.positions if i in own}) or [0]
        hints = Hints(spare=[own[i] for i in self.spare if i in own])
        cells = dict(zip(loaded, piece.load(loaded, hints), strict=True)) if piece.names else {}
        length = max(map(len, cells.values()), default=0)
        columns = {
            i: cells[own[i]] if i in own else constant(given.get(self.names[i], ""), length)
            for i in self.positions
        }
        places = piece.place
        if not isinstance(places, Places):
            places = Places("row", lambda rows: rows + 1)
        hashes = np.zeros(length, np.uint64)
        if self.sampling:
            hashes = self.sampling.hashes(columns, piece, index, about.rows, length)
        about.rows, about.word = about.rows + length, places.word
        numbers = places.numbers(np.arange(length)) if length else np.arange(0)
        return Rows(list(columns.values()), np.full(length, index, np.int32), numbers, hashes)

    def packed_part(self, files: Sequence[LogFile], first: int, cut: int, unit: int) -> Arrays:
        """The part of `files[unit]`, whose index is `first + unit`, as plain arrays."""
        file = files[unit]
        with located(file.label):
            tables = tables_of(file, self.format, self.asked, pieces=self.sampling is not None)
            rows, about = self.part(first + unit, file, tables, cut)
        return rows.packed() | {"about": np.array(json.dumps(vars(about)))}


def unpacked_part(arrays: Arrays) -> tuple[Rows, About]:
    """The part that `Reading.packed_part` packed."""
    return Rows.unpacked(arrays), About(**json.loads(arrays["about"].item()))


def tables_of(
    file: LogFile, format: LogFormat, asked: Collection[str], *, pieces: bool
) -> Iterator[Table]:
    """The tables in one of several files, which may be empty."""
    try:
        yield from open_tables(file.path, file.member, format, asked, pieces=pieces)
    except EmptyFile:
        return


def matched(names: Sequence[str], others: Sequence[str]) -> dict[int, int]:
    """The position in `others` of each of `names` there: as written if it can, else loosely."""
    found: dict[int, int] = {}
    for form in (str, lambda name: re.sub(r"[\s_-]", "", fold(name))):
        taken, free = set(found.values()), dict[str, list[int]]()
        for j in reversed(range(len(others))):
            if j not in taken:
                free.setdefault(form(others[j]), []).append(j)
        for i, name in enumerate(names):
            if i not in found and (left := free.get(form(name))):
                found[i] = left.pop()
    return found


def united(names: Sequence[str], others: Sequence[str]) -> list[str]:
    """`names`, and then those of `others` that they lack."""
    known = set(matched(names, others).values())
    return [*names, *(name for j, name in enumerate(others) if j not in known)]
