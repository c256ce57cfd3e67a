"""Rows that aren't bids: empty ones, totals, repeated headers and remarks. Each is counted."""

import numpy as np

from rcpsim.mechanisms.support.arrays import Bools, Floats, Ints
from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.logs.formats.table import Array, Table, matches
from rcpsim.scenarios.logs.meaning.amounts import NO_BID
from rcpsim.scenarios.logs.meaning.columns import Long
from rcpsim.scenarios.logs.meaning.entries import Entries
from rcpsim.scenarios.logs.meaning.labels import Labels, tidy
from rcpsim.scenarios.logs.names import fold

# What databases and data frames write for a missing value, and nobody is called.
NULLS = ("NULL", "null", "\\N", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>")

_TOTAL_WORD = (
    r"(?:(?:grand |sub-? ?)?totals?|sum|summe|gesamt|totale|totaal|average|mean|合計|合计)"
)
_TOTAL = rf"(?i)^\s*{_TOTAL_WORD}\s*(?::.*|\(.*\))?$"
# Looser, for rows with no bidder: "Total bids", or Excel's subtotal "17 Total".
_TOTAL_PHRASE = rf"(?i)^\s*{_TOTAL_WORD} | total$"
_FOOTER_ROWS = 20
_IDS_COMPARED = 10_000


class Ledger:
    """Which rows are still in, and why each of the others is out."""

    def __init__(self, table: Table, rows: int) -> None:
        self.table = table
        self.keep = np.ones(rows, bool)
        self.notes: list[str] = []

    def drop(self, rows: Bools, reason: str, *, locate: bool = True) -> None:
        """Leave out those of `rows` that are still in."""
        rows = rows & self.keep
        if count := int(np.count_nonzero(rows)):
            self.keep &= ~rows
            where = ""
            if locate:
                where = f" ({'first at ' * (count > 1)}{self.table.place(int(rows.argmax()))})"
            self.notes.append(f"Left out {counted(count, 'row')} {reason}{where}.")


def drop_furniture(entries: Entries, ledger: Ledger) -> None:
    """Leave out repeated headers, totals, and rows with neither an auction nor a bid."""
    auction = entries.auction
    ledger.drop(_repeated_headers(entries), "repeating the header")
    if auction is None:
        labelled = matches(entries.margin.as_text(), f"{_TOTAL}|{_TOTAL_PHRASE}")
        ledger.drop(labelled, "of totals")
        filled = entries.rows_with(~matches(entries.cells.as_text(), NO_BID))
        ledger.drop(~filled, "with no auction and no bid")
        return
    no_id = (auction.codes < 0) | auction.among(NULLS)
    ledger.drop(_totals(entries, auction, no_id), "of totals")
    if (no_id := no_id & ledger.keep).any():
        cells = np.flatnonzero(entries.per_cell(no_id))
        orphans = cells[matches(entries.cells.take(cells).as_text(), r"\p{Nd}")]
        ledger.drop(no_id & ~entries.rows_with(orphans), "with no auction and no bid")


def check_auction_ids(entries: Entries, ledger: Ledger) -> None:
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
        if (rounded := labels.matching(r"^\d(?:[.,]\d+)?[eE]\+\d\d$") & ledger.keep).any():
            row = int(rounded.argmax())
            raise InputError(
                f"{entries.table.place(row)}: the id {shown(labels[row])} was stored as a rounded "
                "number, so different ids may have become one. Export the ids as text."
            )


def keep_only(labels: Labels, name: str, value: str, ledger: Ledger) -> None:
    """Leave out the rows whose column `name` isn't `value`."""
    wanted = labels.among([tidy(value)]) if tidy(value) else labels.codes < 0
    if not (wanted & ledger.keep).any():
        present = np.unique(labels.codes[ledger.keep & (labels.codes >= 0)])[:_IDS_COMPARED]
        left = " that is left" if wanted.any() else ""
        raise InputError(
            f"no row{left} has {shown(value)} in the column {shown(name)}. "
            + suggest(value, labels.names.take(present).to_pylist())
        )
    ledger.drop(~wanted, f"whose {shown(name)} isn't {shown(value)}", locate=False)


def drop_remarks(entries: Entries, has_bid: Bools, ledger: Ledger) -> None:
    """Leave out rows such as "End of report", which would pass for auctions with no bid."""
    auction = entries.auction
    bare = np.flatnonzero(ledger.keep & ~has_bid)
    if auction is None or auction.all_digits or not len(bare):
        return
    real = auction.codes[has_bid]
    spread = real[:: 1 + len(real) // _IDS_COMPARED]
    text = auction.names.take(auction.codes[bare])
    unlike = ~np.isin(_shapes(text), _shapes(auction.names.take(spread)))
    unlike &= matches(text, r"\s|^\D*$") & ~np.isin(auction.codes[bare], real)
    remarks = np.zeros(entries.rows, bool)
    remarks[bare[unlike]] = True
    ledger.drop(remarks, "of text that is unlike any auction id")


def check_totals_as_bidder(entries: Entries, amounts: Floats, auction: Ints, cells: Bools) -> None:
    """Total is a company too, so that name counts as a bidder unless its bids are the sums."""
    named = entries.bidder.matching(_TOTAL) & cells
    if not named.any():
        return
    cell, named = int(named.argmax()), named[cells]
    sums = np.bincount(auction, np.where(named, 0, amounts))[auction[named]]
    if (np.isclose(amounts[named], sums) | np.isclose(amounts[named], amounts[~named].sum())).all():
        raise InputError(
            f"{entries.place(cell)}: the bids of {shown(entries.bidder[cell])} are sums of other "
            "bids. Remove the totals, or rename the bidder if it is one."
        )


def _shapes(ids: Array) -> Ints:
    """A number for the kinds of character that each id has."""
    kinds = (r"\d", r"\pL", r"\s", r"\s\S+\s", ":")
    return np.asarray(sum(matches(ids, kind) * 2**bit for bit, kind in enumerate(kinds)))


def _repeated_headers(entries: Entries) -> Bools:
    if entries.auction is None or entries.layout.auction is None:
        cells = np.flatnonzero(matches(entries.cells.as_text(), r"^\s*\pL"))[:_IDS_COMPARED]
    else:
        name = tidy(entries.table.names[entries.layout.auction])
        rows = entries.auction.among({name, name.lower(), name.upper(), name.title()})
        cells = np.flatnonzero(entries.per_cell(rows))
    texts = zip(cells.tolist(), entries.cells.take(cells).strings(), strict=True)
    same = [fold(text) == fold(entries.column_name(cell)) for cell, text in texts]
    return entries.rows_with(cells[np.array(same, bool)])


def _totals(entries: Entries, auction: Labels, no_id: Bools) -> Bools:
    long = isinstance(entries.layout, Long)
    no_bidder = entries.bidder.codes < 0 if long else np.ones(entries.rows, bool)
    totals = auction.matching(_TOTAL)
    if not auction.all_digits:
        # Such a phrase can be a lot's title, unless it stands out from the other ids.
        phrases = auction.matching(_TOTAL_PHRASE) & no_bidder
        titles = auction.names.take(auction.codes[~(phrases | totals | no_id)][:_IDS_COMPARED])
        if phrases.any() and not matches(titles, r"\pL \pL").any():
            totals |= phrases

    footer = np.arange(max(0, entries.rows - _FOOTER_ROWS), entries.rows)
    rows = np.union1d(np.flatnonzero(no_id), footer)
    margin = entries.margin.take(rows).as_text()
    # A total row may add up the ids too, but then its id is one that no other row has.
    labelled = rows[matches(margin, _TOTAL) | (matches(margin, _TOTAL_PHRASE) & no_id[rows])]
    for row in labelled.tolist():
        alone = long and no_bidder[row] and not no_id[row]
        totals[row] |= no_id[row] or (alone and (auction.codes == auction.codes[row]).sum() == 1)
    if long:
        totals |= no_id & entries.bidder.matching(_TOTAL)
    return totals
