"""The rows of delimited text. Arrow reads regular ones; the csv module reads ragged ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from rcpsim.mechanisms.support.arrays import Ints
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.logs.formats.decoding import line_ends
from rcpsim.scenarios.logs.formats.lines import Lines
from rcpsim.scenarios.logs.formats.table import Array, Column, Hints, Tally, matches

_CODED = pa.dictionary(pa.int32(), pa.string())
_BATCH_CELLS = 100_000
_FOOTER_BYTES = 2000
_CELLS_A_BYTE = 50


class Shape:
    """What the pieces of a file share: the header's `names`, and a row's usual `width`."""

    def __init__(self, names: Sequence[str], width: int, notes: list[str]) -> None:
        self.names, self.width = names, width
        self.short_rows = Tally(
            notes,
            lambda count, first: (
                f"Found {counted(count, 'row')} with fewer cells than the header (first at "
                f"{first}), and took the missing cells to be the last ones, and empty."
            ),
        )


class Body:
    """The rows of `lines` from byte `start` on."""

    def __init__(self, lines: Lines, start: int, shape: Shape) -> None:
        self.lines, self.start, self.shape = lines, start, shape
        self.named, self.width = len(shape.names), shape.width
        self.first_line, self.rows = lines.line_at(start), 0
        self.used: set[int] = set()
        self.quoted = lines.data.find(b'"', start) >= 0

    def load(self, positions: Sequence[int], hints: Hints) -> Iterator[Column]:
        """The columns at `positions`, with an entry for every record, even an empty line."""
        self._check_filled(len(positions))
        self.used = set(positions) - set(hints.spare)
        kinds = {i: _CODED if i in hints.repetitive else pa.string() for i in positions}
        footer = self._footer_start()
        columns = None
        if self.lines.quotes_are_sound(self.start, footer, indent=""):
            if hints.numbers:
                numeric = kinds | dict.fromkeys(hints.numbers, pa.float64())
                columns = self._read_regular(numeric, footer)
            columns = columns or self._read_regular(kinds, footer)
        else:
            self.lines.check_quotes(self.start, len(self.lines.data))
        if columns is None:
            batches = self._read_ragged(positions, self.start)
            columns = [
                pa.chunked_array([batch[i] for batch in batches], pa.string())
                for i in range(len(positions))
            ]
        self.rows = len(columns[0])
        if not self.quoted:
            self.lines = replace(self.lines, data=b"")  # Each row is a line, so the text can go.
        while columns:
            column = columns.pop(0)
            yield Column(text=column) if column.type == _CODED else Column.from_arrow(column)

    def lines_of(self, rows: Ints) -> Ints:
        """The line on which each of `rows` starts."""
        if self._one_line_a_row:
            return self.first_line + rows
        records = islice(self.lines.records(self.start), rows.max(initial=0) + 1)
        return np.fromiter((first for first, _, _ in records), np.intp)[rows]

    @cached_property
    def _one_line_a_row(self) -> bool:
        if not self.quoted:
            return True
        data = self.lines.data
        last = self.lines.line_at(len(data)) - data.endswith((b"\n", b"\r"))
        return last - self.first_line + 1 == self.rows

    def _check_filled(self, columns: int) -> None:
        """Filling out short rows under a very wide header would take memory out of all measure."""
        data = self.lines.data
        if (
            columns > _CELLS_A_BYTE
            and columns * line_ends(data) > _CELLS_A_BYTE * len(data) + 10**6
        ):
            raise InputError(
                f"the header has {self.named:,} cells, but most lines have hardly any. "
                "Remove the empty lines, or write the log with a row a bid."
            )

    def _footer_start(self) -> int:
        """Where the last lines turn ragged, so that a footer doesn't slow the whole file."""
        data = self.lines.data
        after = max(self.start, len(data) - _FOOTER_BYTES)
        after = max(after, data.rfind(b'"', after))
        for line in re.compile(rb"\n([^\n]+)").finditer(data, after):
            if line[1].count(self.lines.separator.encode()) != self.width - 1:
                return line.start(1)
        return len(data)

    def _read_regular(self, kinds: dict[int, object], footer: int) -> list[Array] | None:
        """The columns as the types `kinds`, or None if a row above `footer` or a cell won't fit."""
        unnamed = dict.fromkeys(range(self.named, self.width), _CODED)
        types = {str(i): kind for i, kind in (kinds | unnamed).items()}
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.lines.data)[self.start : footer]),
                pyarrow.csv.ReadOptions(column_names=[str(i) for i in range(self.width)]),
                pyarrow.csv.ParseOptions(
                    delimiter=self.lines.separator,
                    newlines_in_values=self.quoted,
                    ignore_empty_lines=False,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    check_utf8=False,
                    null_values=["", "NA", "NULL", "null", "\\N"],  # For numbers, never for text.
                ),
            )
            if any(matches(table[str(i)].unique().dictionary, r"\S").any() for i in unnamed):
                return None
            chunks = [table[str(i)].chunks for i in kinds]
            for batch in self._read_ragged(list(kinds), footer, list(kinds.values())):
                for column, chunk in zip(chunks, batch, strict=True):
                    column.append(chunk)
        except pa.ArrowInvalid:
            return None
        return [pa.chunked_array(*pair) for pair in zip(chunks, kinds.values(), strict=True)]

    def _read_ragged(
        self, positions: Sequence[int], start: int, kinds: Sequence[object] = ()
    ) -> list[list[Array]]:
        """Batches of the columns from byte `start` on, as text or as `kinds`."""
        if start == len(self.lines.data):
            return []
        records, batches, short = self.lines.records(start), [], []
        while batch := list(islice(records, 100 + _BATCH_CELLS // self.width)):
            for line, _, row in batch:
                if len(row) > self.named:
                    self._check_long(line, row)
                elif len(row) < self.named and any(cell.strip() for cell in row[1:]):
                    short.append(line)
            columns = [
                pa.array(
                    [row[i] or None if i < len(row) else None for _, _, row in batch], "string"
                )
                for i in positions
            ]
            batches.append(list(map(_as_kind, columns, kinds)) if kinds else columns)
        if short:
            self.shape.short_rows.add(len(short), f"line {short[0]}")
        return batches

    def _check_long(self, line: int, row: list[str]) -> None:
        """Allow spare separators at the end of a row, unless a number seems to be split in two."""
        separator = self.lines.separator
        split = len(row) != self.width and any(
            re.fullmatch(r"\D?\d+,\d+(\.\d+)?", separator.join(row[i : i + 2]))
            for i in self.used
            if i + 1 < self.named and i + 1 not in self.used
        )
        if split or any(cell.strip() for cell in row[self.named :]):
            raise InputError(
                f"line {line}: {shown(separator.join(row))} has {len(row)} cells, but the "
                f"header has {self.named}. Put quotes around any cell with {separator!r} in "
                "it, or name every column."
            )


def _as_kind(text: Array, kind: object) -> Array:
    return text.fill_null("").dictionary_encode() if kind == _CODED else text.cast(kind)
