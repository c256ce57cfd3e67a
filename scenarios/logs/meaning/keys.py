"""What makes rows one auction: a key of one or more columns, within a segment."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from rcpsim.mechanisms.support.arrays import Bools, Ints
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.limits import SEGMENTS
from rcpsim.scenarios.logs.bidlog import renumber
from rcpsim.scenarios.logs.formats.table import EXACT_INTEGERS, SAMPLE_ROWS
from rcpsim.scenarios.logs.meaning.dates import DAY, instants
from rcpsim.scenarios.logs.meaning.entries import Entries
from rcpsim.scenarios.logs.meaning.labels import Labels
from rcpsim.scenarios.logs.meaning.layouts import Long
from rcpsim.scenarios.logs.meaning.rows import NULLS, Ledger

_NO_SEGMENT = "(empty)"
_SPREADSHEET_DIGITS = 15
_IDS_A_PART = 3


@dataclass(frozen=True)
class Segments:
    """Each auction's segment, and each segment's name and values."""

    of_auction: Ints | None = None
    names: Sequence[str] = ()
    values: Sequence[tuple[str, ...]] = ()


def number_auctions(entries: Entries, ledger: Ledger) -> Ints:
    """Each row's auction by the key, from 0 in the order of the file, or -1 if it is left out."""
    key, keep = entries.layout.key, ledger.keep
    ids = np.arange(entries.rows) if entries.auction is None else entries.auction.codes
    of_row = by_id = renumber(ids if keep.all() else np.where(keep, ids, -1))[0]
    for i in key.more:
        of_row = split(of_row, entries.label(i).codes + 1)
    for i in key.days:
        of_row = split(of_row, days(entries.label(i), keep, entries, i))
    if key.part:
        of_row = split(of_row, parts(by_id, ledger))
    return of_row


def split(of_row: Ints, codes: Ints) -> Ints:
    """Number the distinct pairs of a group and a code from 0 on. The group -1 stays."""
    pairs = of_row.astype(np.int64) * (int(codes.max(initial=0)) + 1) + codes
    new = np.full(len(of_row), -1, np.intp)
    new[of_row >= 0] = pd.factorize(pairs[of_row >= 0])[0]
    return new


def days(labels: Labels, rows: Bools, entries: Entries, column: int) -> Ints:
    """A code for the day of each time in `labels`, which are from `column`. Only `rows` count."""
    seconds = instants(labels, rows, lambda row: entries.place_in(row, column), None, days=True)
    return np.asarray(pd.factorize(seconds.values // DAY)[0] + 1)


def parts(of_row: Ints, ledger: Ledger) -> Ints:
    """Each row's part of the log. One starts at each header, or else where the ids start again."""
    if len(ledger.headers):
        return np.searchsorted(ledger.headers, np.arange(len(of_row)))
    starts = np.zeros(len(of_row), np.int32)
    kept = np.flatnonzero(of_row >= 0)
    starts[kept[1:]] = np.diff(of_row[kept]) < 0
    return np.cumsum(starts)


def may_have_parts(of_row: Ints, ledger: Ledger) -> bool:
    """Whether there is a second header, or the ids run in order and now and then start again."""
    if len(ledger.headers):
        return True
    ids = of_row if ledger.keep.all() else of_row[ledger.keep]
    falls = np.count_nonzero(ids[1:] < ids[:-1])
    return bool(falls and np.count_nonzero(ids[1:] > ids[:-1]) >= _IDS_A_PART * falls)


def segment(of_row: Ints, columns: Sequence[Labels], ledger: Ledger) -> tuple[Ints, Segments]:
    """The segments that `columns` make, and `of_row` with no auction left in two of them."""
    if not columns:
        return of_row, Segments()
    keep = ledger.keep
    code = renumber(np.where(keep, columns[0].codes + 1, -1))[0]
    for labels in columns[1:]:
        code = split(code, labels.codes + 1)
    count = int(code.max()) + 1
    SEGMENTS.check(count)
    values = [tuple(labels[row] for labels in columns) for row in _a_row_of_each(code).tolist()]
    names = [" / ".join(text or _NO_SEGMENT for text in each) for each in values]
    if len(set(names)) < count:
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise InputError(f"two different segments would be called {shown(twice)}. Rename one.")
    if empty := int(np.count_nonzero(keep & np.any([each.codes < 0 for each in columns], axis=0))):
        ledger.notes.append(f"Put {counted(empty, 'row')} with no segment in {_NO_SEGMENT!r}.")
    of_auction = code[_a_row_of_each(of_row)]
    if (apart := keep & (of_auction[of_row] != code)).any():
        ledger.notes.append(
            f"Found {counted(len(np.unique(of_row[apart])), 'auction id')} in more than one "
            "segment, and counted a separate auction in each."
        )
        of_row = split(of_row, code)
        of_auction = code[_a_row_of_each(of_row)]
    return of_row, Segments(of_auction.astype(np.intp), tuple(names), tuple(values))


def _a_row_of_each(groups: Ints) -> Ints:
    # The spare last place takes the rows that are left out.
    rows = np.empty(int(groups.max()) + 2, np.intp)
    rows[groups] = np.arange(len(groups))
    return rows[:-1]


def check_ids(entries: Entries, ledger: Ledger) -> None:
    """Refuse a bid whose auction is missing or was rounded, as it can't be told from others."""
    auction = entries.auction
    if auction is None:
        return
    if (orphans := ((auction.codes < 0) | auction.among(NULLS)) & ledger.keep).any():
        raise InputError(
            f"{entries.table.place(int(orphans.argmax()))}: this row has a bid but no auction. "
            "Fill in the auction on every row, or remove the row."
        )
    for labels in (auction, entries.bidder)[: 1 + isinstance(entries.layout, Long)]:
        rounded = labels.matching(r"^\d(?:(?:[.,]\d+)?[eE]\+|[.,]\d+[eE])\d\d$")
        if (rounded := (rounded | labels.among(_run_together(labels))) & ledger.keep).any():
            row = int(rounded.argmax())
            with ledger.asking("The log's ids were rounded, which merges different ones."):
                raise InputError(
                    f"{entries.table.place(row)}: the id {shown(labels[row])} was stored as a "
                    "rounded number, so different ids may have become one. Export the ids as text."
                )


def _run_together(labels: Labels) -> list[str]:
    """Long ids that a spreadsheet or a float has rounded, and that lie close enough to collide."""
    long = labels.names.filter(pc.greater(pc.binary_length(labels.names), _SPREADSHEET_DIGITS))
    for end in (long[:SAMPLE_ROWS], long[-SAMPLE_ROWS:]):
        texts = [text for text in end.to_pylist() if re.fullmatch(r"[1-9]\d{15,39}(\.0)?", text)]
        ids = sorted({int(text.removesuffix(".0")) for text in texts})
        sheet = [10 ** (len(str(number)) - _SPREADSHEET_DIGITS) for number in ids]
        floats = [2 ** (number // EXACT_INTEGERS).bit_length() for number in ids]
        for steps in (sheet, floats):
            fit = [step > 1 and number % step == 0 for number, step in zip(ids, steps, strict=True)]
            # Exact ids end that way by chance once in `step`.
            if not ids or not all(fit) or steps[0] ** min(len(ids), 20) < 1000:
                continue
            gaps = zip(ids, ids[1:], steps, strict=False)
            if len(ids) == 1 or any(high - low <= 3 * step for low, high, step in gaps):
                return texts
    return []
