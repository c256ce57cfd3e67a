"""CSV and its kin. Arrow reads a regular file; the csv module reads a ragged one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.logs.formats.decoding import as_one_cell, line_at
from rcpsim.scenarios.logs.formats.header import HEADER_ROWS, find_header, title_notes
from rcpsim.scenarios.logs.formats.table import SAMPLE_ROWS, Array, Column, Hints, Table, matches

_SEPARATORS = ",;\t|"
_LINE_END = re.compile(rb"\r\n?|\n")
_CODED = pa.dictionary(pa.int32(), pa.string())
_BATCH_CELLS = 100_000
_FOOTER_BYTES = 2000


def delimited_table(data: bytes, asked: Collection[str], notes: list[str]) -> Table:
    """The table in UTF-8 `data`. `asked` holds the column names that the user gave."""
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?:\r\n?|\n)', data, re.IGNORECASE)
    start = declared.end() if declared else 0
    separators = declared[1].decode() if declared else _SEPARATORS
    separator = max(separators, key=lambda mark: _plausibility(data, start, mark, asked))
    top = list(islice(_records(data, start, separator), HEADER_ROWS + SAMPLE_ROWS))
    if not top:
        raise InputError("the file is empty")
    header = find_header([row for _, _, row in top], asked).row
    first, last, names = top[header]
    rows = [row for _, _, row in top[header + 1 :]]
    notes += title_notes(first - 1, "line")

    ends = [0, *(end.end() for end in islice(_LINE_END.finditer(data), last)), len(data)]
    widths = Counter(len(row) for row in rows if row).most_common(1)
    width = max(len(names), widths[0][0] if widths else 0)
    _check_quotes(data, ends[first - 1], ends[last], separator)
    body = _Body(data, ends[last], separator, len(names), width, notes)
    return Table(
        names=[name.strip() for name in names],
        sample=[
            [row[i].strip() if i < len(row) else "" for row in rows] for i in range(len(names))
        ],
        load=body.load,
        place=body.place,
        notes=notes,
        points_are_decimal=separator == ",",
    )


def _records(data: bytes, start: int, separator: str) -> Iterator[tuple[int, int, list[str]]]:
    """The first line, last line and cells of each record from byte `start` on."""
    stream = io.BytesIO(data)
    stream.seek(start)
    with io.TextIOWrapper(stream, "utf-8", newline="") as text:
        reader = csv.reader(text, delimiter=separator, skipinitialspace=separator != " ")
        above = last = line_at(data, start) - 1
        try:
            for row in reader:
                first, last = last + 1, above + reader.line_num
                yield first, last, row
        except csv.Error:
            raise InputError(
                f"line {last + 1}: a cell runs on for over {csv.field_size_limit():,} characters. "
                "Check that this is a bid log, and that every quote is closed."
            ) from None


def _plausibility(data: bytes, start: int, mark: str, asked: Collection[str]) -> tuple[int, ...]:
    """How well `mark` splits the top of the file: known names, then rows as wide as the header."""
    rows = []
    with suppress(InputError):
        for _, _, row in islice(_records(data, start, mark), HEADER_ROWS):
            rows.append(row)
    if not rows:
        return ()
    header = find_header(rows, asked)
    width = len(rows[header.row])
    return header.known, width > 1, sum(len(row) == width for row in rows[header.row :]), width


def _cell_pattern(separator: str, indent: str) -> str:
    """A cell whose quotes are sound. Only spaces may follow a quote that spans lines."""
    stop = rf"\x{ord(separator):02x}\r\n"
    on_one_line = rf'"(?:[^"\r\n]|"")*"[^"{stop}][^{stop}]*'
    return rf'(?:{indent}(?:{on_one_line}|"[^"]*(?:""[^"]*)*" *)| *[^" {stop}][^{stop}]*| *)'


def _quotes_are_sound(text: memoryview, separator: str, indent: str) -> bool:
    cell = _cell_pattern(separator, indent)
    pattern = rf"\A{cell}(?:[\x{ord(separator):02x}\r\n]{cell})*\z"
    return bool(matches(as_one_cell(text, pa.large_binary()), pattern)[0])


def _check_quotes(data: bytes, start: int, stop: int, separator: str) -> None:
    """Refuse a stray quote, which would make one cell of all the rows up to the next."""
    if _quotes_are_sound(memoryview(data)[start:stop], separator, indent=" *"):
        return
    cells = rf"(?:{_cell_pattern(separator, ' *')}[\x{ord(separator):02x}\r\n])*+"
    sound = re.compile(cells.encode()).match(data, start, stop)
    fault = sound.end() if sound else start
    text = data[fault : fault + 200].splitlines()[0].decode(errors="ignore")
    raise InputError(
        f"line {line_at(data, fault)}: the quote that opens {shown(text)} isn't closed. "
        "Close it or remove it."
    )


class _Body:
    """The rows from byte `start` on: `named` cells under the header, usually `width` in all."""

    def __init__(
        self, data: bytes, start: int, separator: str, named: int, width: int, notes: list[str]
    ) -> None:
        self.data, self.start, self.separator = data, start, separator
        self.named, self.width, self.notes = named, width, notes
        self.first_line, self.rows = line_at(data, start), 0

    def load(self, positions: Sequence[int], hints: Hints) -> Iterator[Column]:
        """The columns at `positions`, with an entry for every record, even an empty line."""
        kinds = {i: _CODED if i in hints.repetitive else pa.string() for i in positions}
        quoted = self.data.find(b'"', self.start) >= 0
        footer = self._footer_start()
        columns = None
        if not quoted or _quotes_are_sound(
            memoryview(self.data)[self.start : footer], self.separator, indent=""
        ):
            if hints.numbers:
                numeric = kinds | dict.fromkeys(hints.numbers, pa.float64())
                columns = self._read_regular(numeric, footer, quoted)
            columns = columns or self._read_regular(kinds, footer, quoted)
        else:
            _check_quotes(self.data, self.start, len(self.data), self.separator)
        if columns is None:
            batches = list(self._read_ragged(positions, self.start, self.notes))
            columns = [
                pa.chunked_array([batch[i] for batch in batches], pa.string())
                for i in range(len(positions))
            ]
        self.rows = len(columns[0])
        if not quoted:
            self.data = b""  # Each row is one line, so `place` can do without the file.
        while columns:
            column = columns.pop(0)
            yield Column(text=column) if column.type == _CODED else Column.from_arrow(column)

    def place(self, row: int) -> str:
        """The line on which `row` starts."""
        if self._one_line_a_row:
            return f"line {self.first_line + row}"
        first, _, _ = next(islice(_records(self.data, self.start, self.separator), row, None))
        return f"line {first}"

    @cached_property
    def _one_line_a_row(self) -> bool:
        if self.data.find(b'"', self.start) < 0:
            return True
        last = line_at(self.data, len(self.data)) - self.data.endswith((b"\n", b"\r"))
        return last - self.first_line + 1 == self.rows

    def _footer_start(self) -> int:
        """Where the last lines turn ragged, so that a footer doesn't slow the whole file."""
        after = max(self.start, len(self.data) - _FOOTER_BYTES)
        after = max(after, self.data.rfind(b'"', after))
        for line in re.compile(rb"\n([^\n]+)").finditer(self.data, after):
            if line[1].count(self.separator.encode()) != self.width - 1:
                return line.start(1)
        return len(self.data)

    def _read_regular(
        self, kinds: dict[int, object], footer: int, quoted: bool
    ) -> list[Array] | None:
        """The columns as the types `kinds`, or None if a row above `footer` or a cell won't fit."""
        unnamed = dict.fromkeys(range(self.named, self.width), _CODED)
        types = {str(i): kind for i, kind in (kinds | unnamed).items()}
        notes: list[str] = []
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.data)[self.start : footer]),
                pyarrow.csv.ReadOptions(column_names=[str(i) for i in range(self.width)]),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=quoted, ignore_empty_lines=False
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
            for batch in self._read_ragged(list(kinds), footer, notes):
                for column, chunk, kind in zip(chunks, batch, kinds.values(), strict=True):
                    coded = kind == _CODED
                    column.append(
                        chunk.fill_null("").dictionary_encode() if coded else chunk.cast(kind)
                    )
        except pa.ArrowInvalid:
            return None
        self.notes += notes
        return [pa.chunked_array(*pair) for pair in zip(chunks, kinds.values(), strict=True)]

    def _read_ragged(
        self, positions: Sequence[int], start: int, notes: list[str]
    ) -> Iterator[list[Array]]:
        """Batches of the columns from byte `start` on, with short rows filled out."""
        if start == len(self.data):
            return
        records = _records(self.data, start, self.separator)
        short = first_short = 0
        while batch := list(islice(records, 1 + _BATCH_CELLS // self.width)):
            for line, _, row in batch:
                if len(row) > self.named:
                    self._check_long(line, row, positions)
                elif len(row) < self.named:
                    if any(cell.strip() for cell in row[1:]):
                        short, first_short = short + 1, first_short or line
                    row += [""] * (self.named - len(row))
            yield [
                pa.array([row[i] or None for _, _, row in batch], pa.string()) for i in positions
            ]
        if short:
            notes.append(
                f"Found {counted(short, 'row')} with fewer cells than the header (first at line "
                f"{first_short}), and took the missing cells to be the last ones, and empty."
            )

    def _check_long(self, line: int, row: list[str], positions: Sequence[int]) -> None:
        """Allow spare separators at the end of a row, unless a number seems to be split in two."""
        split = len(row) != self.width and any(
            re.fullmatch(r"\D?\d+,\d+(\.\d+)?", self.separator.join(row[i : i + 2]))
            for i in positions
            if i + 1 < self.named and i + 1 not in positions
        )
        if split or any(cell.strip() for cell in row[self.named :]):
            raise InputError(
                f"line {line}: {shown(self.separator.join(row))} has {len(row)} cells, but the "
                f"header has {self.named}. Put quotes around any cell with {self.separator!r} in "
                "it, or name every column."
            )
