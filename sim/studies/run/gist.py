"""Fitting doubts into a verdict, which has room for one sentence of them."""

import re
from collections.abc import Sequence

_MOST = 3


def gist(doubt: str) -> str:
    """Its main clause, without brackets, reasons and advice."""
    return re.split(r", (?:so|since) |[:.] ", re.sub(r" \([^()]*\)", "", doubt))[0].rstrip(".")


def in_one_sentence(doubts: Sequence[str]) -> str | None:
    """A lone doubt in full, or else the gist of the first few, which the notes must explain."""
    if not doubts or (len(doubts) == 1 and ". " not in doubts[0]):
        return next(iter(doubts), None)
    first, *rest = map(gist, doubts[:_MOST])
    rest = [text if text[1:2].isupper() else text[0].lower() + text[1:] for text in rest]
    more = " for these and more" * (len(doubts) > _MOST)
    return f"{'; '.join([first, *rest])} (see the notes{more})."
