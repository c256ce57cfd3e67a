"""CSV and its kin: find the separator and the header, and cut the rest into pieces."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.scenarios.limits import LOG_COLUMNS
from rcpsim.scenarios.logs.formats.body import Body, Shape
from rcpsim.scenarios.logs.formats.header import HEADER_ROWS, find_header, read_top, title_notes
from rcpsim.scenarios.logs.formats.lines import Lines, short_lined, without_marks
from rcpsim.scenarios.logs.formats.table import SAMPLE_CELLS, SAMPLE_ROWS, EmptyFile, Places, Table
from rcpsim.scenarios.logs.options import LogFormat

_SEPARATORS = ",;\t|^~\x01\x1f"
# These are common within cells, so they count only where they bring out the columns' names.
_LAST_RESORTS = (":", " ", "¦", "þ", "§")
_STAND_IN = "\x1f"  # For a separator of several bytes, which neither parser takes.
_LINE_END = re.compile(rb"\r\n?|\n")
_CELLS_JUDGED = 50_000


def delimited_tables(
    blocks: Iterator[bytes],
    format: LogFormat,
    asked: Collection[str],
    notes: list[str],
    size: int | None,
) -> Iterator[Table]:
    """The table in UTF-8 `blocks`: in one piece, or in pieces of about `size` bytes."""
    blocks = short_lined(blocks)
    data, more = _extended(b"", blocks, size)
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?:\r\n?|\n)', data, re.IGNORECASE)
    start = declared.end() if declared else 0
    mark = format.delimiter or (declared[1].decode() if declared else None)
    mark = mark or _separator(data, format, asked)
    lines = _lines(data, mark)
    shape, sample, start = _top(lines, start, format, asked, notes)
    while True:
        cut = lines.last_cut(start) if more else len(lines.data)
        rest, above = lines.data[cut:], lines.line_at(cut) - 1 if more else 0
        body = Body(replace(lines, data=lines.data[:cut]), start, shape)
        del data, lines  # So that the body can free the text once it is loaded.
        yield Table(
            shape.names, sample, body.load, Places("line", body.lines_of), notes, mark == ","
        )
        if not more:
            return
        data, more = _extended(rest, blocks, size)
        lines, start = _lines(data, mark, above), 0


def _extended(data: bytes, blocks: Iterator[bytes], size: int | None) -> tuple[bytes, bool]:
    """`data` and about `size` more bytes, and whether there may be more after them."""
    parts, length = [data] if data else [], 0
    for block in filter(None, blocks):
        parts.append(block)
        length += len(block)
        if size is not None and length >= size:
            return without_marks(b"".join(parts)), True
    return without_marks(b"".join(parts)), False


def _lines(data: bytes, mark: str, above: int = 0) -> Lines:
    if len(mark.encode()) > 1:
        return Lines(data.replace(mark.encode(), _STAND_IN.encode()), _STAND_IN, above)
    return Lines(data, mark, above)


def _first(lines: Lines, start: int, rows: int, cells: int) -> Iterator[tuple[int, int, list[str]]]:
    """The first `rows` records, or fewer if they hold more than `cells`."""
    for count, (first, last, row) in enumerate(islice(lines.records(start), rows)):
        with located(f"line {first}"):
            LOG_COLUMNS.check(len(row))
        yield first, last, row
        if (cells := cells - len(row)) < 0 and count > 2:
            return


def _separator(data: bytes, format: LogFormat, asked: Collection[str]) -> str:
    """The mark that best splits the top of the file."""
    top = data[:4_000_000]
    for number, line in enumerate(_LINE_END.split(top, HEADER_ROWS)[:HEADER_ROWS], 1):
        if b'"' not in line or number == 1:
            with located(f"line {number}"):
                LOG_COLUMNS.check(1 + max(line.count(mark.encode()) for mark in _SEPARATORS))

    def plausibility(mark: str) -> tuple[int, ...]:
        """Known names, then rows as wide as the header."""
        rows = []
        with suppress(InputError):
            for _, _, row in _first(_lines(top, mark), 0, HEADER_ROWS, _CELLS_JUDGED):
                rows.append(row)
        if not rows:
            return (0, 0)
        if format.columns:
            fitting = sum(len(row) == len(format.columns) for row in rows)
            return fitting, max(map(len, rows)) > 1
        header = find_header(rows, asked)
        width = len(rows[header.row])
        return header.known, width > 1, sum(len(row) == width for row in rows[header.row :]), width

    scores = {
        mark: plausibility(mark) for mark in _SEPARATORS if mark.encode() in top or mark == ","
    }
    best = max(scores, key=scores.__getitem__)
    for mark in _LAST_RESORTS if scores[best][0] < 2 else ():
        score = plausibility(mark) if mark.encode() in top else (0, 0)
        # A title can have such words too, but no rows of its width under it.
        rival = scores[best][2:] if scores[best][1] else (2,)
        if score[0] >= 2 and (format.columns or score[2:] > rival):
            return mark
    return best


def _top(
    lines: Lines, start: int, format: LogFormat, asked: Collection[str], notes: list[str]
) -> tuple[Shape, list[list[str]], int]:
    """The shape of the rows, the first cells of each column, and the byte at which they start."""
    records = list(_first(lines, start, HEADER_ROWS + SAMPLE_ROWS, SAMPLE_CELLS))
    if not records:
        raise EmptyFile("the file is empty")
    rows = [row for _, _, row in records]
    judged = rows[: 4 + _CELLS_JUDGED // max(1, *map(len, rows[:HEADER_ROWS]))]
    names, titles, body = read_top(judged, asked, format.columns, notes)
    rows, above = rows[body:], records[body - 1][1] if body else records[0][0] - 1
    ends = [0, *(end.end() for end in islice(_LINE_END.finditer(lines.data), above))]
    ends.append(len(lines.data))
    if not format.columns:
        first = records[titles][0] - 1
        notes += title_notes(first, "line")
        lines.check_quotes(ends[first], ends[above])
    widths = Counter(len(row) for row in rows if row).most_common(1)
    width = max(len(names), widths[0][0] if widths else 0)
    sample = [[row[i].strip() if i < len(row) else "" for row in rows] for i in range(len(names))]
    return Shape(names, width, notes), sample, ends[above]
