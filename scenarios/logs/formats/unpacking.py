"""The bytes of a file, a block at a time, out of any compression or zip archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.scenarios.limits import LOG_BYTES

BLOCK_BYTES = 1 << 22
ZIP = b"PK\x03\x04"

_CODECS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bz2": (rb"BZh\d(?:1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[P-_]\*M\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
    "lz4": (rb"\x04\x22M\x18", lambda raw: pa.CompressedInputStream(raw, "lz4")),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_USUAL_EXPANSION = 20


def blocks_of(path: Path, member: str | None, *, held: bool) -> Iterator[bytes]:
    """The content of `path`, or of its `member`. What will be `held` in memory has a limit."""
    room = _USUAL_EXPANSION * path.stat().st_size if held and path.is_file() else LOG_BYTES.most
    size = 0
    for block in _blocks(path, member, held):
        size += len(block)
        if held:
            LOG_BYTES.check(size)
        if held and size > room and size > len(block):
            # What expands unusually far is measured before any more of it is kept.
            room, total = LOG_BYTES.most, 0
            for other in _blocks(path, member, held):
                LOG_BYTES.check(total := total + len(other))
        yield block


def _blocks(path: Path, member: str | None, held: bool) -> Iterator[bytes]:
    with ExitStack() as stack:
        with reading(path):
            stream: Any = stack.enter_context(path.open("rb"))
        codec = None
        if member is not None:
            codec = "zip"
            with damage_refused(codec):
                stream = stack.enter_context(_member(stream, member))
        with damage_refused(codec) if codec else reading(path):
            start = stream.peek(10)
        for name, (signature, unpack) in _CODECS.items():
            if re.match(signature, start):
                codec, stream = name, stack.enter_context(unpack(stream))
        size = BLOCK_BYTES
        if held and codec is None and path.is_file():
            size = max(size, path.stat().st_size)  # One block, which then needs no joining.
            LOG_BYTES.check(path.stat().st_size)
        with damage_refused(codec) if codec else reading(path):
            while block := stream.read(size):
                yield block


def _member(stream: IO[bytes], name: str) -> IO[bytes]:
    try:
        return zipfile.ZipFile(stream).open(name)
    except RuntimeError:  # Also for a method that Python lacks.
        raise InputError("it has a password or an unusual compression. Unpack it first.") from None


def members(archive: Path | bytes) -> list[str] | None:
    """The files in a zip archive. None for a workbook, and for whatever is no sound archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive) if isinstance(archive, bytes) else archive) as zip:
            names = zip.namelist()
    except (*_DAMAGE, ValueError, NotImplementedError):
        return None
    if {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names):
        return None
    return [name for name in names if not name.endswith("/")]


def starts_with(path: Path, signature: bytes | tuple[bytes, ...]) -> bool:
    """Whether `path` is a regular file that starts so. A pipe is left unread."""
    with reading(path):
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(8).startswith(signature)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """A context that words a failure to read `path`."""
    try:
        yield
    except FileNotFoundError:
        hint = suggest(path.name, (file.name for file in path.parent.glob("*")))
        raise InputError(f"there is no such file.{f' {hint}' * hint.endswith('?')}") from None
    except OSError as error:
        raise InputError(f"can't be read: {error.strerror or error}") from None


@contextmanager
def damage_refused(format: str) -> Iterator[None]:
    """A context that words a library's failure on data in `format`."""
    try:
        yield
    except MemoryError:
        raise
    except (*_DAMAGE, UnicodeError) as error:
        raise InputError(
            f"the {format} data is cut short or damaged ({error}). Copy or export the file again."
        ) from None
