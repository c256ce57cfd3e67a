"""What Prebid's and OpenRTB's messages have in common: wrappers, sizes and media types."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rcpsim.scenarios.logs.formats.nested.parsing import Record
from rcpsim.scenarios.logs.formats.nested.plain import objects, scalars

_DEEPEST_WRAPPER = 3


def unwrapped(
    record: Record, is_message: Callable[[Record], bool], depth: int = 0
) -> Iterator[tuple[Record, Record]]:
    """Each message that `record` is or wraps, with the plain fields of its wrappers."""
    if is_message(record):
        yield record, {}
    elif depth < _DEEPEST_WRAPPER:
        outer = scalars(record)
        for value in record.values():
            for item in objects(value):
                for message, inner in unwrapped(item, is_message, depth + 1):
                    yield message, outer | inner


def size(width: Any, height: Any) -> str | None:
    """A size as Prebid writes it."""
    return f"{width}x{height}" if width and height else None


def all_of(values: Iterable[Any]) -> str | None:
    """A slot's sizes or media types as one name. Bids of any of them compete with each other."""
    return "+".join(sorted({str(value) for value in values if value})) or None
