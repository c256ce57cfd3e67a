"""The error that every layer raises for bad input, and the helpers that word it."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A fault in what the user supplied. The message names the place and the cause."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place`, unless it is "", in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place != "" else str(error)) from error.__cause__


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them if none is near."""
    names = {choice.casefold(): choice for choice in choices}
    if near := difflib.get_close_matches(word.casefold(), names, n=1):
        return f"Did you mean {names[near[0]]!r}?"
    if not names:
        return "There is none to choose from."
    shown = ", ".join(map(repr, list(names.values())[:12]))
    return f"Choose from {shown}{', ...' if len(names) > 12 else '.'}"


def missing_extra(feature: str, extra: str) -> InputError:
    """The error for a feature whose optional packages aren't installed."""
    return InputError(
        f'{feature} needs the {extra!r} extra. In rcpsim\'s checkout, run: pip install ".[{extra}]"'
    )
