"""Reading the words of --set and --vary: dotted keys, and values as TOML would have them."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.wording import shown
from rcpsim.scenarios import limits
from rcpsim.scenarios.files.reading import parse_toml

# Within a bare word, such as o'brien, a quotation mark opens nothing.
_QUOTED = r"""(?<!\w)(?:"(?:[^"\\]|\\.)*+"|'[^']*+')"""


def read_set(words: list[str]) -> dict[str, Any]:
    """The value of each KEY=VALUE."""
    return _assignments("--set", words, _value)


def read_vary(words: list[str]) -> dict[str, Any]:
    """The values of each KEY=A,B,C."""
    return _assignments("--vary", words, lambda text: list(map(_value, _split(text, ","))))


def key_parts(key: str) -> list[str]:
    """The parts of a dotted key, without the quotes around any of them."""
    parts = [part.strip() for part in _split(key, ".")]
    limits.KEY_PARTS.check(len(parts))
    if not all(parts):
        raise InputError("a key is a dotted path, such as bidders.buyer.count")
    return [str(_value(part)) if re.fullmatch(_QUOTED, part) else part for part in parts]


def _assignments(flag: str, words: list[str], read: Callable[[str], Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for word in words:
        with located(f"{flag} {shown(word)}"):
            key, text = _key_and_value(word)
            if key in given:
                raise InputError("this key is given twice")
            given[key] = read(text)
    return given


def _key_and_value(word: str) -> tuple[str, str]:
    pieces = _split(word, "=")
    if len(pieces) < 2:
        raise InputError("write the key, then =, then what it should be")
    # An = within a label, as in mechanisms.clearing lambda=1.window=2, follows a space.
    ends = (at for at in range(1, len(pieces)) if " " not in pieces[at - 1].split(".")[-1].strip())
    end = next(ends, 1) if word.startswith("mechanisms.") else 1
    return "=".join(pieces[:end]).strip(), "=".join(pieces[end:])


def _split(text: str, mark: str) -> list[str]:
    """`text` cut at each `mark` that is outside quotes and brackets."""
    pieces, start, depth = [], 0, 0
    for found in re.finditer(rf"{_QUOTED}|[][{{}}{mark}]", text):
        depth += (found[0] in "[{") - (found[0] in "]}")
        if found[0] == mark and not depth:
            pieces.append(text[start : found.start()])
            start = found.end()
    return [*pieces, text[start:]]


def _value(text: str, depth: int = 0) -> Any:
    """As TOML, but a bare word is text, within lists and tables too."""
    if not (text := text.strip()):
        raise InputError('a value is missing. Write empty text as ""')
    if text[0] + text[-1] in ("[]", "{}") and depth < limits.KEY_PARTS.most:
        items = _split(text[1:-1], ",")
        items = items if items[-1].strip() else items[:-1]
        if text[0] == "[":
            return [_value(item, depth + 1) for item in items]
        pairs = {".".join(key_parts(key)): item for key, item in map(_key_and_value, items)}
        if len(pairs) < len(items):
            raise InputError("a key of the table is given twice")
        return {key: _value(item, depth + 1) for key, item in pairs.items()}
    if text[0] in "[{\"'":
        return parse_toml(f"value = {text}")["value"]
    with suppress(InputError):
        value = parse_toml(f"value = {text}")["value"] if re.fullmatch(r"[\w.+-]+", text) else text
        return text if isinstance(value, datetime.date) else value
    return float(text) if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text) else text
