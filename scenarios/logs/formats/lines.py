"""Delimited text as lines and cells: where it may be cut, and whether its quotes are sound."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import shown
from rcpsim.scenarios.limits import LOG_LINE
from rcpsim.scenarios.logs.formats.decoding import as_one_cell, line_ends
from rcpsim.scenarios.logs.formats.table import matches

_CUTS_TRIED = 100


@dataclass(frozen=True)
class Lines:
    """UTF-8 `data` that starts at a record, with `above` lines of the file before it."""

    data: bytes
    separator: str
    above: int = 0

    def line_at(self, offset: int) -> int:
        """The line of the file, counted from 1, that holds the byte at `offset`."""
        return 1 + self.above + line_ends(self.data, offset)

    def records(self, start: int) -> Iterator[tuple[int, int, list[str]]]:
        """The first line, last line and cells of each record from byte `start` on."""
        stream = io.BytesIO(self.data)
        stream.seek(start)
        with io.TextIOWrapper(stream, "utf-8", "replace", newline="") as text:
            reader = csv.reader(
                text, delimiter=self.separator, skipinitialspace=self.separator != " "
            )
            above = last = self.line_at(start) - 1
            try:
                for row in reader:
                    first, last = last + 1, above + reader.line_num
                    yield first, last, row
            except csv.Error:
                raise InputError(
                    f"line {last + 1}: a cell runs on for over {csv.field_size_limit():,} "
                    "characters. Check that this is a bid log, and that every quote is closed."
                ) from None

    def quotes_are_sound(self, start: int, stop: int, indent: str = " *") -> bool:
        """Whether every quote between the two bytes closes. `indent` may come before one."""
        if self.data.find(b'"', start, stop) < 0:
            return True
        cell = self._cell(indent)
        pattern = rf"\A{cell}(?:[{self._stops}]{cell})*\z"
        text = as_one_cell(memoryview(self.data)[start:stop], pa.large_binary())
        return bool(matches(text, pattern)[0])

    def check_quotes(self, start: int, stop: int) -> None:
        """Refuse a stray quote, which would make one cell of all the rows up to the next."""
        if self.quotes_are_sound(start, stop):
            return
        cells = rf"(?:{self._cell(' *')}[{self._stops}])*+"
        sound = re.compile(cells.encode()).match(self.data, start, stop)
        fault = sound.end() if sound else start
        text = self.data[fault : fault + 200].splitlines()[0].decode(errors="ignore")
        raise InputError(
            f"line {self.line_at(fault)}: the quote that opens {shown(text)} isn't closed. "
            "Close it or remove it."
        )

    def last_cut(self, start: int) -> int:
        """The end of the last whole record, reading from byte `start`, when more data follows."""
        # A last carriage return may have its line feed in what follows.
        last = cut = max(start, _line_start(self.data, len(self.data) - 1))
        for _ in range(_CUTS_TRIED):
            if self.quotes_are_sound(start, cut):
                # No cell is as long as a line may be, so that much left over is a stray quote.
                return cut if last - cut <= LOG_LINE.most else last
            cut = max(start, _line_start(self.data, self.data.rfind(b'"', start, cut)))
        return last

    @property
    def _stops(self) -> str:
        return rf"\x{ord(self.separator):02x}\r\n"

    def _cell(self, indent: str) -> str:
        """A cell whose quotes are sound. Only spaces may follow a quote that spans lines."""
        stop, pad = self._stops, " *"
        if self.separator == " ":
            indent = pad = ""
        on_one_line = rf'"(?:[^"\r\n]|"")*"[^"{stop}][^{stop}]*'
        quoted = rf'{indent}(?:{on_one_line}|"[^"]*(?:""[^"]*)*"{pad})'
        return rf'(?:{quoted}|{pad}[^" {stop}][^{stop}]*|{pad})'


def _line_start(data: bytes, offset: int) -> int:
    """The start of the line that holds the byte at `offset`."""
    feed = data.rfind(b"\n", 0, offset)
    return 1 + max(feed, data.rfind(b"\r", feed + 1, offset - (data[offset : offset + 1] == b"\n")))


def without_marks(data: bytes) -> bytes:
    """`data` less the byte-order marks that start its lines, as in files pasted together."""
    if b"\xef" not in data:
        return data
    for end in (b"\n", b"\r"):
        data = data.replace(end + codecs.BOM_UTF8, end)
    return data.removeprefix(codecs.BOM_UTF8)


def short_lined(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """`blocks`, refused as soon as a line is too long for a row of a log."""
    run = 0  # The bytes since the last line end.
    for block in blocks:
        start = -run
        while start < len(block):
            stop = start + LOG_LINE.most + 1
            feed = block.rfind(b"\n", max(start, 0), stop)
            end = max(feed, block.rfind(b"\r", max(start, feed, 0), stop))
            if end >= 0:
                start = end + 1
            elif stop <= len(block):
                raise InputError(
                    f"a line is over the limit of {LOG_LINE.most:,} {LOG_LINE.name}. "
                    "Check that this is a bid log, with a line end after each row."
                )
            else:
                break
        run = len(block) - start
        yield block
