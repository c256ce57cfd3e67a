"""From a file's bytes to UTF-8: byte-order marks and code pages."""

import codecs
import re
from collections.abc import Collection, Iterator
from itertools import chain, islice

import pyarrow as pa

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.scenarios.logs.formats.table import Array
from rcpsim.scenarios.logs.options import option

GUESSED = "The text isn't UTF-8, so it was read as "
"""How the note on a guessed code page starts."""

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN = "Windows-1252"
_WESTERN_BYTES = "".join(bytes([n]).decode("cp1252", "ignore") or chr(n) for n in range(256))
_OTHER_SCRIPTS = ("cp1251", "cp932", "gb18030", "cp949", "big5", "cp1253", "cp1255", "cp1256")
_OTHER_LATIN = ("cp1250", "cp1254", "cp1257")
# Runs of letters with no ASCII among them, and signs that are rare in Western text.
_NOT_WESTERN = rb"[\x80-\xff]{3,}|[\x81-\x83\x86-\x89\x8d\x8f\x90\x98\x9d].?"
_WORDS_JUDGED = 2000


def utf8_blocks(
    blocks: Iterator[bytes], encoding: str | None, asked: Collection[str], notes: list[str]
) -> Iterator[bytes]:
    """`blocks` as UTF-8. A byte-order mark outranks `encoding`; `asked` names help to guess."""
    first = next(blocks, b"")
    marked = next((name for mark, name in _MARKS.items() if first.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(first)
    blocks = chain([first], blocks)
    del first
    if encoding is None:
        return _guessed(_whole_characters(blocks), asked, notes)
    fix = "Export the file again." if marked else f"Give the right {option('encoding')}."
    return _decoded(blocks, encoding, fix)


def line_ends(data: bytes, stop: int | None = None) -> int:
    """How many lines end in `data` before `stop`."""
    feeds = data.count(b"\n", 0, stop)
    if data.find(b"\r", 0, stop) < 0:
        return feeds
    return feeds + data.count(b"\r", 0, stop) - data.count(b"\r\n", 0, stop)


def as_one_cell(data: bytes | memoryview, kind: object) -> Array:
    """An Arrow array whose only cell is all of `data`, without a copy."""
    offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
    return pa.Array.from_buffers(kind, 1, [None, offsets, pa.py_buffer(data)])


def _decoded(blocks: Iterator[bytes], encoding: str, fix: str) -> Iterator[bytes]:
    decoder, lines, done = codecs.getincrementaldecoder(encoding)(), 0, b""
    for block in chain(blocks, [b""]):
        lines += line_ends(done)
        state = decoder.getstate()
        try:
            sound = encoding == "utf-8" and block and not state[0] and _is_utf8(block)
            done = block if sound else decoder.decode(block, final=not block).encode()
        except UnicodeError as error:
            decoder = codecs.getincrementaldecoder(encoding)("ignore")
            decoder.setstate(state)
            before = decoder.decode(block[: getattr(error, "start", 0)]).encode(errors="ignore")
            raise InputError(
                f"line {1 + lines + line_ends(before)}: the text isn't valid {encoding}. {fix}"
            ) from None
        yield done


def _whole_characters(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """`blocks`, cut again so that none ends within a character of UTF-8 or of a code page."""
    rest = b""
    for block in blocks:
        block = rest + block
        tail = re.search(rb"[\xc0-\xff][\x80-\xbf]{0,3}\Z", block[-4:])
        rest = tail[0] if tail else b""
        yield block[: -len(rest)] if rest else block
    yield rest


def _guessed(blocks: Iterator[bytes], asked: Collection[str], notes: list[str]) -> Iterator[bytes]:
    """Under a wrong guess distinct names stay distinct, so only their spelling suffers."""
    page = None
    for block in blocks:
        if _is_utf8(block):
            yield block
            continue
        if page is None:
            page = _code_page(block, asked)
            notes.append(f"{GUESSED}{page}. If names look wrong, give {option('encoding')}.")
        if page != _WESTERN:
            decoder = codecs.getincrementaldecoder(page)("backslashreplace")
            yield from (decoder.decode(each).encode() for each in chain([block], blocks))
            yield decoder.decode(b"", final=True).encode()
            return
        yield _as_western(block).encode()


def _as_western(data: bytes) -> str:
    """What is UTF-8 is kept, since logs get pasted together."""
    if data.decode("utf-8", "ignore").isascii():
        return codecs.charmap_decode(data, "strict", _WESTERN_BYTES)[0]
    text = data.decode("utf-8", "surrogateescape")
    return re.sub("[\udc80-\udcff]", lambda byte: _WESTERN_BYTES[ord(byte[0]) & 0xFF], text)


def _code_page(data: bytes, asked: Collection[str]) -> str:
    """The likeliest code page, unless only another spells the columns that the user named."""
    found = re.finditer(
        rb"[A-Za-z]{0,20}+[\x80-\xff][@-~\x80-\xff]{0,100}", data[_first_fault(data) :]
    )
    words = b" ".join(
        {word[0]: 0 for word in islice(found, _WORDS_JUDGED) if not _is_utf8(word[0])}
    )
    page = _WESTERN
    odd = sum(map(len, re.findall(_NOT_WESTERN, words)))
    high = len(re.findall(rb"[\x80-\xff]", words))
    if 2 * odd > high or high > 0.6 * len(words) > 3:
        import charset_normalizer

        # A few words often fit several pages equally, and then the commoner one is taken.
        fits = charset_normalizer.from_bytes(words, cp_isolation=list(_OTHER_SCRIPTS))
        ranked = [(fit.chaos, -fit.coherence, _OTHER_SCRIPTS.index(fit.encoding)) for fit in fits]
        page = _OTHER_SCRIPTS[min(ranked)[-1]] if ranked else _WESTERN
    names = [name.casefold() for name in asked if not name.isascii()]
    for other in (page, _WESTERN, *_OTHER_SCRIPTS, *_OTHER_LATIN):
        top = data[:100_000].decode(other, "replace").casefold()
        if all(name in top for name in names):
            return other
    return page


def _first_fault(data: bytes) -> int:
    """A little before the first byte that isn't UTF-8."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return max(0, error.start - 100)
    return 0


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
