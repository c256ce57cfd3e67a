"""Ids and names: kept as text, tidied, and replaced by integer codes."""

import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rcpsim.mechanisms.support.arrays import Bools, Ints
from rcpsim.scenarios.logs.formats.table import (
    SAMPLE_ROWS,
    TEXT,
    Array,
    Column,
    flags,
    matches,
    whole,
)
from rcpsim.scenarios.logs.names import squash

# Unicode spaces, and the invisible marks that exports leave around text.
PADDING = "".join(c for c in map(chr, range(0x3001)) if c.isspace()) + "\0\x1a\u200b\u200e\ufeff"


@dataclass(frozen=True)
class Labels:
    """A code a row, indexing the distinct `names`. An empty cell has the code -1.

    The codes are 32 bits wide, since a long log spends much of its time moving them.
    """

    codes: Ints
    names: Array

    def __getitem__(self, row: int) -> str:
        return str(self.names[self.codes[row]].as_py()) if self.codes[row] >= 0 else ""

    @cached_property
    def all_digits(self) -> bool:
        """Whether every name is a plain number, and so needs no search for words."""
        return bool(flags(pc.ascii_is_decimal(self.names)).all())

    def rows_of(self, chosen: Bools) -> Bools:
        """Which rows have one of the names that `chosen` marks."""
        if not chosen.any():
            return np.zeros(len(self.codes), bool)
        return np.append(chosen, False)[self.codes]

    def matching(self, pattern: str) -> Bools:
        """Which rows match `pattern`. It must be one that no plain number matches."""
        if self.all_digits:
            return np.zeros(len(self.codes), bool)
        return self.rows_of(matches(self.names, pattern))

    def among(self, names: Collection[str]) -> Bools:
        """Which rows have one of `names`."""
        if self.all_digits and not any(name.isdigit() for name in names):
            return np.zeros(len(self.codes), bool)
        return self.rows_of(flags(pc.is_in(self.names, pa.array(list(names), TEXT))))

    def matching_any(self, wanted: Collection[str]) -> Bools:
        """Which rows have a name among `wanted`, whatever its case. For a few distinct names."""
        names = self.names[:SAMPLE_ROWS].to_pylist()
        return self.among([name for name in names if squash(name) in wanted])


def tidy(text: str) -> str:
    """`text` as `encode` would store it."""
    return unicodedata.normalize("NFC", text.strip(PADDING))


def encode(column: Column) -> Labels:
    """Code the cells of `column`. Outer spaces and the Unicode form make no difference."""
    if column.numbers is None:
        codes, names = _distinct(column.text)
    else:
        integers = pa.types.is_integer(column.numbers.type)
        codes, names = _distinct(column.numbers if integers else column.as_text())
    names = whole(names, TEXT)
    clean = pc.utf8_trim(names, PADDING)
    if not flags(pc.string_is_ascii(clean)).all():
        clean = pa.array([unicodedata.normalize("NFC", name) for name in clean.to_pylist()], TEXT)
    empty = pc.equal(clean, "")
    if clean.equals(names) and not flags(empty).any():
        return Labels(codes, names)
    merged, names = _hashed(pc.if_else(empty, None, clean))
    return Labels(np.append(merged, -1).astype(merged.dtype)[codes], names)


def _distinct(cells: Array) -> tuple[Ints, Array]:
    """Codes and distinct values. Where equal cells come in runs, only one of each is hashed."""
    if pa.types.is_dictionary(cells.type):
        coded = cells.combine_chunks()
        return coded.indices.to_numpy(), coded.dictionary
    top = cells[:SAMPLE_ROWS]
    if len(top) < 2 or flags(pc.equal(top[1:], top[:-1])).mean() < 0.25:
        return _hashed(cells)
    starts = np.r_[True, ~flags(pc.equal(cells[1:], cells[:-1]))]
    heads = cells.filter(pa.array(starts))
    run: NDArray[Any] = starts.astype(np.int32)
    run[0] = 0
    np.cumsum(run, out=run)
    if _ascending(heads):
        return run, heads
    codes, names = _hashed(heads)
    return codes[run], names


def _ascending(cells: Array) -> bool:
    """Whether `cells` rise as serial numbers do, by length and then by text: none can repeat."""
    if cells.null_count:
        return False
    rises = flags(pc.greater(cells[1:], cells[:-1]))
    if pa.types.is_integer(cells.type):
        return bool(rises.all())
    growth = np.diff(pc.binary_length(cells).to_numpy())
    return bool(((growth > 0) | ((growth == 0) & rises)).all())


def _hashed(cells: Array) -> tuple[Ints, Array]:
    coded = whole(
        cells, cells.type if pa.types.is_integer(cells.type) else TEXT
    ).dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy(), coded.dictionary
