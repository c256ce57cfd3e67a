"""Progress within a unit of work, which deep code reports without being handed anything."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None]] = ContextVar("listener", default=lambda share: None)


def reached(share: float) -> None:
    """Say that this share (0 to 1) of the current unit, or of the current `part`, is done."""
    _listener.get()(min(max(share, 0.0), 1.0))


@contextmanager
def part(start: float, end: float) -> Iterator[None]:
    """Within it, `reached` runs from `start` to `end` of the enclosing work. Parts nest."""
    outer = _listener.get()
    with listening(lambda share: outer(start + share * (end - start))):
        yield
    reached(end)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass to `listener` what is `reached` meanwhile, in this thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
