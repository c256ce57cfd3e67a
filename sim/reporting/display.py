"""How results are worded: numbers, and tables of text for any front end to lay out."""

import math
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "-"


@dataclass(frozen=True)
class TextTable:
    """Columns of text by heading. The first `names` columns are names, and the rest numbers."""

    title: str
    columns: Mapping[str, Sequence[str]]
    names: int = 1
    detail: bool = False
    """Whether a terminal may leave it out when it is long."""
    report_only: bool = False
    """Whether only the report shows it."""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return [tuple(map(printable, row)) for row in zip(*self.columns.values(), strict=True)]


@dataclass(frozen=True)
class Picture:
    """A figure of a report. `draw` fills an empty matplotlib figure and sets its size."""

    name: str
    title: str
    caption: str
    draw: Callable[["Figure"], object]


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that a name can't steer a terminal."""
    if text.isprintable():
        return text
    unsafe = {"Cc", "Cs", "Zl", "Zp"}
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in unsafe or "\u202a" <= char <= "\u202e"
        else char
        for char in text
    )


def numbers(
    values: ArrayLike,
    widths: ArrayLike | None = None,
    *,
    decimals: int | None = None,
    signed: bool = False,
) -> list[str]:
    """A column of numbers to the same decimal place, each with its interval's half-width if any.

    By default the largest shows four digits, whatever the scale of money.
    """
    centres = np.atleast_1d(np.asarray(values, dtype=np.float64))
    halves = np.broadcast_to(np.nan if widths is None else np.asarray(widths, float), centres.shape)
    largest = max((abs(x) for x in (*centres, *halves) if math.isfinite(x)), default=0.0)
    form = f",.{decimals}f"
    if decimals is None:
        magnitude = math.floor(math.log10(largest)) if largest else 0
        digits = 2 if signed else 3
        form = f",.{max(digits - magnitude, 0)}f" if -5 < magnitude < 8 else f".{digits}e"
    return [
        MISSING
        if math.isnan(centre)
        else f"{centre:{'+' * signed}z{form}}" + ("" if math.isnan(half) else f"±{half:{form}}")
        for centre, half in zip(centres, halves, strict=True)
    ]


def number(value: float, width: float | None = None) -> str:
    """One number for a sentence, with its interval's half-width if any."""
    return numbers(value, width)[0].replace("±", " ± ")


def gap(value: float, width: float | None = None) -> str:
    """The size of a difference for a sentence, with its interval's half-width if any."""
    return numbers(abs(value), width, signed=True)[0].removeprefix("+").replace("±", " ± ")


def noise_verdict(difference: float, width: float) -> str:
    """Whether a difference stands out from its interval, in words."""
    if math.isnan(width):
        return "one replication can't tell whether that is noise"
    return f"that is {'outside' if abs(difference) > width else 'inside'} the noise"
