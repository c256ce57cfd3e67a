"""From a table to the bids that count."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.arrays import Bools, Floats, Ints
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.limits import SEGMENTS
from rcpsim.scenarios.logs.bidlog import BidLog, highest_bids, renumber
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning import rows
from rcpsim.scenarios.logs.meaning.amounts import Evidence, gather_evidence, read_amounts
from rcpsim.scenarios.logs.meaning.columns import Long, choose_columns
from rcpsim.scenarios.logs.meaning.entries import Entries, load_entries
from rcpsim.scenarios.logs.meaning.labels import Labels
from rcpsim.scenarios.logs.meaning.wide import Wide, layout_in_doubt
from rcpsim.scenarios.logs.names import find_column, squash
from rcpsim.scenarios.logs.options import LogFormat, Names, column_names, conditions

_CURRENCY_COLUMNS = ("currency", "currencycode", "bidcurrency", "cur", "ccy")
_NAMES_OR_GAPS = ("NA", "None", "none", "-", "?", "unknown", "Unknown", "anonymous", "Anonymous")
_NO_SEGMENT = "(empty)"


def key_columns(table: Table, format: LogFormat, asked: Collection[str] = ()) -> Sequence[int]:
    """The columns that name an auction: none if each row is one. `asked` ones segment or filter."""
    layout = choose_columns(table, format, {find_column(table.names, name) for name in asked})
    return [] if layout.auction is None else [layout.auction]


def bids_in(
    table: Table,
    format: LogFormat,
    by: Names,
    where: Mapping[str, Any] | None,
    relative_to: str | None = None,
) -> BidLog:
    """The bids that count in `table`. The other arguments are those of `read_log`."""
    segment = next((find_column(table.names, name) for name in column_names("by", by)), None)
    filters = [(find_column(table.names, name), texts[0]) for name, texts in conditions(where)]
    currencies = [i for i, name in enumerate(table.names) if squash(name) in _CURRENCY_COLUMNS]
    asked = {i for i in (segment, *dict(filters), *currencies) if i is not None}
    layout = choose_columns(table, format, asked)
    bid_columns = [layout.bid] if isinstance(layout, Long) else layout.bidders
    evidence = gather_evidence(table, bid_columns, format.decimal)
    entries = load_entries(table, layout, asked, evidence)
    if not entries.rows:
        raise InputError("there are no rows below the header")

    ledger = rows.Ledger(table, entries.rows)
    rows.drop_furniture(entries, ledger)
    for i, value in filters:
        rows.keep_only(entries.labels[i], table.names[i], value, ledger)
    rows.check_auction_ids(entries, ledger)
    cells, amounts = _bids(entries, ledger.keep, evidence)
    has_bid = entries.rows_with(cells)
    for i in currencies:
        _check_one_currency(table, entries.labels[i], has_bid)
    rows.drop_remarks(entries, has_bid, ledger)

    notes = [*table.notes, f"Read {counted(entries.rows, 'row')}.", *ledger.notes]
    segments = None if segment is None else entries.labels[segment]
    of_row, auction_segment, segment_names = _auctions(entries, ledger.keep, segments, notes)
    auctions = int(of_row.max()) + 1
    auction = _some(entries.per_cell(of_row), cells)
    if blank := int(np.count_nonzero(ledger.keep & ~has_bid)):
        first = table.place(int((ledger.keep & ~has_bid).argmax()))
        notes.append(
            f"Found no bid in {counted(blank, 'row')} ({'first at ' * (blank > 1)}{first})."
        )
    if isinstance(entries.layout, Wide):
        notes.append(
            f"Found {counted(len(amounts), 'bid')} in {counted(int(has_bid.sum()), 'row')}."
        )
    rows.check_totals_as_bidder(entries, amounts, auction, cells)

    logged = len(amounts)
    amounts, auction, bidder = highest_bids(amounts, auction, _bidders(entries, cells, notes))
    bidder, used = renumber(bidder)
    notes += _outcome(logged, auction, auctions)
    return BidLog(
        amounts=amounts,
        auction=auction,
        bidder=bidder,
        bidder_names=tuple(entries.bidder.names.take(used).to_pylist()),
        auctions=auctions,
        has_bidders=len(used) > 0,
        notes=tuple(notes),
        auction_segment=auction_segment,
        segment_names=segment_names,
    )


def _some(values: Ints, chosen: Bools) -> Ints:
    """The `chosen` of `values`, without a copy when that is all of them."""
    return values if chosen.all() else values[chosen]


def _bids(entries: Entries, keep: Bools, evidence: Evidence) -> tuple[Bools, Floats]:
    """Which cells are in the rows to `keep` and hold a bid, and their amounts."""
    cells = entries.per_cell(keep).copy()

    def place(i: int) -> str:
        return entries.place(int(np.flatnonzero(cells)[i]))

    amounts = read_amounts(entries.cells.only(cells), evidence, place, entries.table.notes)
    missing = np.isnan(amounts)
    if missing.all():
        raise InputError(f"no bid was found in {counted(entries.rows, 'row')}")
    if missing.any():
        cells[cells.copy()] = ~missing
        amounts = amounts[~missing]
    return cells, amounts


def _check_one_currency(table: Table, currency: Labels, has_bid: Bools) -> None:
    stated = np.flatnonzero(has_bid & (currency.codes >= 0))
    spelling, _ = pd.factorize(np.array([name.upper() for name in currency.names.to_pylist()]))
    kinds = spelling[currency.codes[stated]]
    if (others := kinds != kinds[:1]).any():
        one, other = int(stated[0]), int(stated[others.argmax()])
        raise InputError(
            f"{table.place(other)}: the currency is {shown(currency[other])}, but it is "
            f"{shown(currency[one])} at {table.place(one)}. Convert the bids to one currency."
        )


def _auctions(
    entries: Entries, keep: Bools, segments: Labels | None, notes: list[str]
) -> tuple[Ints, Ints | None, Sequence[str]]:
    """Each row's auction (-1 if it is left out), each auction's segment, and their names."""
    ids = np.arange(entries.rows) if entries.auction is None else entries.auction.codes
    of_row, distinct = renumber(ids if keep.all() else np.where(keep, ids, -1))
    auctions, of_auction, names = len(distinct), None, []
    if segments is not None:
        segment, old = renumber(np.where(keep, segments.codes + 1, -1))
        SEGMENTS.check(len(old))
        names = [segments.names[i - 1].as_py() if i else _NO_SEGMENT for i in old.tolist()]
        if names.count(_NO_SEGMENT) > 1:
            raise InputError(
                f"a segment is called {_NO_SEGMENT!r} and another is empty. Rename one."
            )
        if empty := int(np.count_nonzero(keep & (segments.codes < 0))):
            notes.append(f"Put {counted(empty, 'row')} with no segment in {_NO_SEGMENT!r}.")
        # The spare last place takes the rows that are left out.
        of_auction = np.full(auctions + 1, -1, np.intp)
        of_auction[of_row] = segment
        if (of_auction[of_row] == segment).all():
            of_auction = of_auction[:-1]
        else:
            of_row, pairs = renumber(
                np.where(keep, of_row.astype(np.int64) * len(old) + segment, -1)
            )
            auctions, of_auction = len(pairs), pairs % len(old)
            shared = int(np.count_nonzero(np.bincount(pairs // len(old)) > 1))
            notes.append(
                f"Found {counted(shared, 'auction id')} in more than one segment, and counted a "
                "separate auction in each."
            )
    if isinstance(entries.layout, Wide) and (extra := int(keep.sum()) - auctions):
        if not entries.layout.stated:
            raise layout_in_doubt(entries.table.names)
        notes.append(f"Joined {counted(extra, 'row')} to an earlier row with the same auction id.")
    return of_row, of_auction, tuple(names)


def _bidders(entries: Entries, cells: Bools, notes: list[str]) -> Ints:
    """The bidder of each of `cells`, or -1."""
    labels = entries.bidder
    bidder = _some(labels.codes, cells)
    if isinstance(entries.layout, Wide) or entries.layout.bidder is None:
        return bidder
    if (nulls := labels.among(rows.NULLS)).any():
        bidder = np.where(nulls[cells], -1, bidder)
    if nameless := int(np.count_nonzero(bidder < 0)):
        spelt = (
            f" (empty, or written as {shown(labels[int(nulls.argmax())])})" if nulls.any() else ""
        )
        notes.append(
            f"Found {counted(nameless, 'bid')} with no bidder{spelt}, and counted each as a bidder "
            "of its own."
        )
    if (doubtful := labels.among(_NAMES_OR_GAPS)).any() and doubtful[cells].any():
        for code, count in zip(
            *np.unique(bidder[doubtful[cells]], return_counts=True), strict=True
        ):
            notes.append(
                f"Took {shown(labels.names[code].as_py())} as one bidder's name, on "
                f"{counted(int(count), 'bid')}. If it means no bidder, empty those cells."
            )
    return bidder


def _outcome(logged: int, auction: Ints, auctions: int) -> list[str]:
    notes = []
    if merged := logged - len(auction):
        notes.append(
            f"Merged {counted(merged, 'bid')} into the same bidder's highest bid in the auction."
        )
    notes.append(f"Kept {counted(len(auction), 'bid')} in {counted(auctions, 'auction')}.")
    if unsold := auctions - 1 - int(np.count_nonzero(auction[1:] != auction[:-1])):
        notes.append(f"That includes {counted(unsold, 'auction')} with no bid, earning nothing.")
    return notes
