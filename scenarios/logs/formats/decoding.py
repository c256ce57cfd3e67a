"""From the bytes on disk to UTF-8: gzip, byte-order marks and code pages."""

import codecs
import gzip
import io
import re
import zlib

import pyarrow as pa

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.scenarios.limits import LOG_BYTES
from rcpsim.scenarios.logs.formats.table import Array
from rcpsim.scenarios.logs.options import option

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS_1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}
_USUAL_EXPANSION = 20


def gunzip(packed: bytes) -> bytes:
    """Unpack gzip data. What expands unusually far is measured before any more of it is kept."""
    chunks, size, room = [], 0, _USUAL_EXPANSION * len(packed)
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            while chunk := stream.read(1 << 22):
                size += len(chunk)
                LOG_BYTES.check(size)
                if size <= room:
                    chunks.append(chunk)
            if size <= room:
                return b"".join(chunks)
            stream.seek(0)
            return stream.read()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"the gzip data is cut short or damaged ({error}). Copy or export the file again."
        ) from None


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """`data` as UTF-8 with no byte-order mark. A mark in the file outranks `encoding`."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    if encoding in (None, "utf-8") and _is_utf8(data):
        return data.removeprefix(codecs.BOM_UTF8)
    if encoding is None:
        return _as_windows_1252(data, notes)
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)].decode(encoding, "ignore").encode()
        fix = "Export the file again." if marked else f"Give the right {option('encoding')}."
        raise InputError(
            f"line {line_at(before, len(before))}: the text isn't valid {encoding}. {fix}"
        ) from None


def line_at(data: bytes, offset: int) -> int:
    """The line, counted from 1, that holds the byte at `offset`."""
    feeds, returns, both = (data.count(end, 0, offset) for end in (b"\n", b"\r", b"\r\n"))
    return 1 + feeds + returns - both


def as_one_cell(data: bytes | memoryview, kind: object) -> Array:
    """An Arrow array whose only cell is all of `data`, without a copy."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(kind, 1, [None, offsets, pa.py_buffer(data)])


def _is_utf8(data: bytes) -> bool:
    try:
        as_one_cell(data, pa.large_string()).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    """In UTF-16, every other byte of Latin text and digits is zero."""
    even, odd = data[:1000:2], data[1:1000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _as_windows_1252(data: bytes, notes: list[str]) -> bytes:
    """Keep what is UTF-8, since logs get pasted together, and read the other bytes as Western.

    Under a wrong guess distinct names stay distinct, so only their spelling suffers.
    """
    text = data.decode("utf-8", "surrogateescape")
    notes.append(
        "The text isn't UTF-8, so it was read as Windows-1252. "
        f"If names look wrong, give {option('encoding')}."
    )
    return re.sub("[\udc80-\udcff]", lambda byte: _WINDOWS_1252[byte[0]], text).encode()
