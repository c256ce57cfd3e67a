"""Tell a file's format from its content, since names are often wrong."""

import re
from collections.abc import Collection
from pathlib import Path

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.scenarios.limits import LOG_BYTES
from rcpsim.scenarios.logs.formats.decoding import gunzip, to_utf8
from rcpsim.scenarios.logs.formats.delimited import delimited_table
from rcpsim.scenarios.logs.formats.records import json_lines_table, parquet_table
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.formats.workbook import workbook_table
from rcpsim.scenarios.logs.options import LogFormat, option

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "compressed, but not with gzip. Unpack it",
    rb"(?s).{257}ustar": "a tar archive. Unpack it",
    rb"%PDF|\x89PNG|ARROW1|SQLite format|\x93NUMPY": "not a format that is read. Save it as CSV",
}


def open_table(path: Path, format: LogFormat, asked: Collection[str]) -> Table:
    """The table in the file at `path`. `asked` holds the column names that the user gave."""
    data = _read_bytes(path)
    if data.startswith(b"\x1f\x8b"):
        data = gunzip(data)
    if data.startswith(b"PK\x03\x04"):
        return workbook_table(data, format.sheet, asked)
    if format.sheet:
        raise InputError(f"this isn't a workbook, so {option('sheet')} doesn't apply")
    if data.startswith(b"PAR1"):
        return parquet_table(data)
    for signature, problem in _NOT_READ.items():
        if re.match(signature, data):
            raise InputError(f"this is {problem}.")
    notes: list[str] = []
    data = to_utf8(data, format.encoding, notes)
    if not re.search(rb"\S", data):
        raise InputError("the file is empty")
    if re.match(rb"\s*\[\s*[{\]]", data):
        raise InputError("this is a JSON array. Save it as JSON Lines, with one object a line.")
    if re.match(rb'(?:\s*+(?:#|//|```)[^\r\n]*+)*+\s*\{\s*["}]', data):
        return json_lines_table(data, notes)
    return delimited_table(data, asked, notes)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_file():
            LOG_BYTES.check(path.stat().st_size)
            return path.read_bytes()
        # A pipe doesn't tell its size.
        chunks, size = [], 0
        with path.open("rb") as stream:
            while chunk := stream.read(1 << 22):
                size += len(chunk)
                LOG_BYTES.check(size)
                chunks.append(chunk)
        return b"".join(chunks)
    except FileNotFoundError:
        hint = suggest(path.name, (file.name for file in path.parent.glob("*")))
        raise InputError(f"there is no such file.{f' {hint}' * hint.endswith('?')}") from None
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror}") from None
