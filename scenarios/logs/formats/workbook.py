"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.wording import listed, shown
from rcpsim.scenarios.limits import LOG_BYTES, SHEET_CELLS
from rcpsim.scenarios.logs.formats.header import HEADER_ROWS, find_header, title_notes
from rcpsim.scenarios.logs.formats.table import SAMPLE_ROWS, Column, Hints, Table
from rcpsim.scenarios.logs.names import fold
from rcpsim.scenarios.logs.options import option

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, ElementTree.ParseError)
_ERROR_CELL = rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)'
_BARE_FORMULA = (
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*"str")[^>]*><f[^>]*>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'
)


def workbook_table(data: bytes, sheet: str | None, asked: Collection[str]) -> Table:
    """The table on `sheet`, or on the only sheet that looks like a log."""
    try:
        _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = _named(book, sheet) if sheet else _only_log(book, asked)
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        for row, column, text in _cells_without_values(data, sheet):
            if row < len(cells) and column < len(cells[row]):
                cells[row][column] = text
    except _DAMAGE as error:
        raise InputError(
            f"this isn't a readable xlsx workbook ({error}). If it is a zip archive, unpack it."
        ) from None
    if not cells:
        raise InputError(f"sheet {shown(sheet)} is empty")
    top = _as_text(cells[:HEADER_ROWS])
    header = find_header(top, asked).row
    rows = cells[header + 1 :]

    def load(positions: Sequence[int], _: Hints) -> Iterator[Column]:
        return (Column.from_cells(row[i] for row in rows) for i in positions)

    return Table(
        names=top[header],
        sample=[
            Column.from_cells(row[i] for row in rows[:SAMPLE_ROWS]).strings()
            for i in range(len(top[header]))
        ],
        load=load,
        place=lambda row: f"sheet {shown(sheet)}, row {header + 2 + row}",
        notes=[f"Read sheet {shown(sheet)}.", *title_notes(header, "row")],
    )


def _as_text(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    return [Column.from_cells(row).strings() for row in rows]


def _check_size(data: bytes) -> None:
    """Check the sizes that the workbook declares: a sheet is loaded as a full rectangle."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        LOG_BYTES.check(sum(part.file_size for part in archive.infolist()))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as part:
                    corner = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
                if corner:
                    SHEET_CELLS.check(_column_number(corner[1]) * int(corner[2]))


def _column_number(letters: bytes) -> int:
    return int(sum((char - 64) * 26**i for i, char in enumerate(letters[::-1])))


def _cells_without_values(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, column and text of errors and uncalculated formulas: calamine leaves them empty."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/_rels/workbook.xml.rels" not in archive.namelist():
            return
        tabs = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        ids = [v for t in tabs if t.get("name") == sheet for k, v in t.items() if k.endswith("}id")]
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") in ids)
        xml = archive.read("xl/" + target.lstrip("/").removeprefix("xl/"))
    for sign, pattern, prefix in ((b't="e"', _ERROR_CELL, ""), (b"</f>", _BARE_FORMULA, "=")):
        for letters, row, text in re.findall(pattern, xml) if sign in xml else ():
            yield int(row) - 1, _column_number(letters) - 1, prefix + text.decode()


def _named(book: CalamineWorkbook, sheet: str) -> str:
    for name in book.sheet_names:
        if fold(name) == fold(sheet):
            return name
    raise InputError(f"there is no sheet {shown(sheet)}. {suggest(sheet, book.sheet_names)}")


def _only_log(book: CalamineWorkbook, asked: Collection[str]) -> str:
    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    tops = {
        name: _as_text(book.get_sheet_by_name(name).to_python(nrows=HEADER_ROWS))
        for name in book.sheet_names
    }
    used = [name for name, top in tops.items() if top]
    logs = [name for name in used if find_header(tops[name], asked).known] or used
    if len(logs) > 1:
        raise InputError(f"the bids could be on {listed(logs)}. Choose with {option('sheet')}.")
    return (logs or book.sheet_names)[0]
