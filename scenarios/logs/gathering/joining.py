"""Many files as one table, with their columns matched by name."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import numpy as np

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.wording import counted, listed
from rcpsim.scenarios.limits import BIDS_HELD, LOG_COLUMNS
from rcpsim.scenarios.logs.formats.decoding import GUESSED
from rcpsim.scenarios.logs.formats.table import SAMPLE_ROWS, Column, Hints, Table
from rcpsim.scenarios.logs.gathering.listing import LogFile
from rcpsim.scenarios.logs.gathering.parts import (
    About,
    Arrays,
    Reading,
    matched,
    tables_of,
    united,
    unpacked_part,
)
from rcpsim.scenarios.logs.gathering.rows import Rows
from rcpsim.scenarios.logs.gathering.sampling import NO_CUT, Kept, Sampling, auctions_in
from rcpsim.scenarios.logs.names import FILE, USUAL, squash
from rcpsim.scenarios.logs.options import LogFormat, option
from rcpsim.scenarios.logs.threads import each

Spread = Callable[[Callable[[int], Arrays], int, float], Sequence[Arrays]]
"""Gives `do(unit)` for each of `count` units, which take about `seconds` each."""

_FILES_SAMPLED = 50
_FIRST_ROUND = 2
_BYTES_A_SECOND = 30e6


class MoreColumns(Exception):
    """Later rows have `names` that the first lacked, so the columns must be chosen again."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names


class Gathering:
    """The table of `files`, or of the one file whose `pieces` are already open.

    `names` are columns known to be there. Set `sampling` before the table is loaded.
    """

    def __init__(
        self,
        files: Sequence[LogFile],
        pieces: Iterator[Table] | None,
        format: LogFormat,
        asked: Collection[str],
        names: Sequence[str],
        spread: Spread | None,
    ) -> None:
        self._files, self._format, self._asked, self._spread = files, format, asked, spread
        self._pieces, self._read = pieces, list[Table]()
        self._where, self._words = np.empty((2, 0), np.intp), list[str]()
        self.sampling: Sampling | None = None
        self.table = self._head(names)

    def _head(self, names: Sequence[str]) -> Table:
        """The names and the first rows, from as many files as it takes to have enough."""
        tops: list[tuple[LogFile, Sequence[str], Sequence[Sequence[str]]]] = []
        rows, origin, points = 0, None, True
        for file, top in self._first_pieces():
            names, origin = united(names, top.names), origin or top.origin
            if length := max(map(len, top.sample), default=0):
                tops.append((file, top.names, top.sample))
                points &= top.points_are_decimal
            if (rows := rows + length) >= SAMPLE_ROWS or len(tops) == _FILES_SAMPLED:
                break
        if not tops:
            raise InputError(
                "there are no rows below the header" if names else "every file is empty"
            )
        keys = list({key: 0 for file in self._files for key, _ in file.keys})
        names = united(names, [*keys, *[FILE] * (len(self._files) > 1)])
        LOG_COLUMNS.check(len(names))
        sample: list[list[str]] = [[] for _ in names]
        for file, own, cells in tops:
            found, given = matched(names, own), dict(file.keys) | {FILE: file.label}
            for i, name in enumerate(names):
                sample[i] += (
                    cells[found[i]] if i in found else [given.get(name, "")] * len(cells[0])
                )
        # A guessed code page must be known to any refusal, even before the rows are loaded.
        notes = [note for note in top.notes if note.startswith(GUESSED)]
        return Table(names, sample, self._load, self._place, notes, points, origin)

    def _first_pieces(self) -> Iterator[tuple[LogFile, Table]]:
        if self._pieces is not None:
            self._read.append(next(self._pieces))
            yield self._files[0], self._read[0]
            return
        for file in self._files:
            with located(file.label):
                if file.path.exists() and not file.path.is_file():
                    raise InputError("a pipe can't be one of several files. Save it first.")
                top = next(tables_of(file, self._format, self._asked, pieces=True), None)
            if top is not None:
                yield file, top

    def _load(self, positions: Sequence[int], hints: Hints) -> Iterator[Column]:
        table, sampling = self.table, self.sampling
        loaded = sorted({*positions, *([*sampling.key, *sampling.wanted] if sampling else ())})
        # The columns that hold the auction, the bidder or the bid have one of these names.
        roles = set(map(squash, self._asked)).union(*(a | b for a, b in USUAL.values()))
        used = () if table.origin else set(loaded) - set(hints.spare)
        needed = [i for i in used if squash(table.names[i]) in roles]
        reading = Reading(
            self._format, self._asked, table.names, loaded, needed, hints.spare, sampling
        )
        kept, abouts, names = Kept(sampling), list[About](), list(table.names)
        for rows, about in self._parts(reading, kept):
            kept.cut = min(kept.cut, about.cut)
            kept.add(rows)
            names, about.names = united(names, about.names), []
            abouts.append(about)
        if len(names) > len(table.names):
            raise MoreColumns([name for name in names if name != FILE])
        rows = kept.rows()
        BIDS_HELD.check(len(rows))
        self._where, self._words = np.array([rows.file, rows.number]), [a.word for a in abouts]
        table.notes[:] = [n for n in table.notes if not n.startswith(GUESSED)]
        table.notes.extend(_notes([file.label for file in self._files], abouts))
        if sampling:
            table.notes.append(_sample_note(rows, kept.cut, sum(about.rows for about in abouts)))
        return (rows.columns[loaded.index(i)] for i in positions)

    def _parts(self, reading: Reading, kept: Kept) -> Iterator[tuple[Rows, About]]:
        if self._pieces is not None:
            yield reading.part(0, self._files[0], self._all_pieces(self._pieces), NO_CUT)
            return
        # Once the sample is full, a file gives only the rows under its cut. So a round that is a
        # few times all those before it brings back a few samples' worth, however many files.
        done = 0
        while done < len(self._files):
            count = len(self._files)
            if reading.sampling:
                count = max(_FIRST_ROUND, done * (3 if kept.cut < NO_CUT else 1))
            files = self._files[done : done + count]
            do = partial(reading.packed_part, files, done, kept.cut)
            size = sum(file.path.stat().st_size for file in files if file.path.exists())
            if self._spread:
                packed = list(self._spread(do, len(files), size / len(files) / _BYTES_A_SECOND))
            else:
                packed = each(do, range(len(files)), size // 20)
            while packed:
                yield unpacked_part(packed.pop(0))
            done += len(files)
            kept.rows()

    def _all_pieces(self, rest: Iterator[Table]) -> Iterator[Table]:
        yield self._read.pop()
        yield from rest

    def _place(self, row: int) -> str:
        file, number = self._where[:, row]
        label = f"{self._files[file].label}, " * (self._pieces is None)
        return f"{label}{self._words[file]} {number}"


def _notes(labels: Sequence[str], abouts: Sequence[About]) -> list[str]:
    """The files' notes, with those of one kind given once."""
    if len(labels) == 1:
        return abouts[0].notes
    kinds: dict[str, list[tuple[str, str]]] = {}
    pages: dict[str, str] = {}
    for label, about in zip(labels, abouts, strict=True):
        own = [f"Found no column {listed(about.missing)}, and took it as empty."] * bool(
            about.missing
        )
        for note in about.notes + own if about.rows else ["Found no rows."]:
            if note.startswith(GUESSED):
                pages.setdefault(note.removeprefix(GUESSED).partition(".")[0], label)
            kinds.setdefault(re.sub(r"[\d,]+|s\b", "", note), []).append((label, note))
    if len(pages) > 1:
        guesses = " and ".join(f"{label} like {page}" for page, label in pages.items())
        raise InputError(
            f"the text isn't UTF-8, and looks in {guesses}. Give {option('encoding')}."
        )
    notes = [f"Joined {counted(len(labels), 'file')}, from {labels[0]!r} to {labels[-1]!r}."]
    for (label, note), *more in kinds.values():
        others = f", and likewise in {counted(len(more), 'more file')}" if more else ""
        notes.append(f"In {label!r}{others}: {note}")
    return notes


def _sample_note(rows: Rows, cut: int, read: int) -> str:
    kept = auctions_in(rows)
    if cut == NO_CUT:
        return "The log has no more auctions than the sample asks for, so all were kept."
    about = int(float(f"{kept * NO_CUT / cut:.2g}"))
    return (
        f"Took a sample of {counted(kept, 'whole auction')} out of about {max(about, kept):,}, in "
        f"{counted(read, 'row')}. All other counts and figures are the sample's."
    )
