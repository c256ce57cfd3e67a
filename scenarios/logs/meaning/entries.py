"""Load either layout as the same thing: a list of bid cells, each with a row and a bidder."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rcpsim.mechanisms.support.arrays import Bools, Ints
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, listed, shown
from rcpsim.scenarios.limits import BIDS_HELD
from rcpsim.scenarios.logs.formats.table import TEXT, Column, Hints, Table
from rcpsim.scenarios.logs.meaning.amounts import Evidence, look_like_amounts, starts_plain
from rcpsim.scenarios.logs.meaning.columns import Long
from rcpsim.scenarios.logs.meaning.labels import Labels, encode, tidy
from rcpsim.scenarios.logs.meaning.wide import Wide
from rcpsim.scenarios.logs.threads import each

_Item = TypeVar("_Item", bound=np.generic)


@dataclass(frozen=True)
class Entries:
    """The cells that hold bids, in the order of the file.

    `row` and `bidder` have one item a cell; a long log has a cell a row, and no `row`. `labels`
    holds the auction column and the columns
    asked for, by position. `margin` is the first column, where totals are labelled.
    """

    table: Table
    layout: Long | Wide
    cells: Column
    row: Ints | None
    bidder: Labels
    labels: dict[int, Labels]
    margin: Column

    @property
    def rows(self) -> int:
        """The number of rows below the header."""
        return len(self.margin)

    @property
    def auction(self) -> Labels | None:
        """Each row's auction id, if the log has them."""
        return None if self.layout.auction is None else self.labels[self.layout.auction]

    def per_cell(self, of_rows: NDArray[_Item]) -> NDArray[_Item]:
        """Spread a value on each row over its cells."""
        return of_rows if self.row is None else of_rows[self.row]

    def rows_with(self, cells: Ints | Bools) -> Bools:
        """Which rows have any of `cells`."""
        found = np.zeros(self.rows, bool)
        found[cells if self.row is None else self.row[cells]] = True
        return found

    def column_name(self, cell: int) -> str:
        """The header above `cell`."""
        layout = self.layout
        return self.table.names[layout.bid] if isinstance(layout, Long) else self.bidder[cell]

    def place(self, cell: int) -> str:
        """Where `cell` is in the file."""
        row = cell if self.row is None else int(self.row[cell])
        return f"{self.table.place(row)}, column {shown(self.column_name(cell))}"


def load_entries(
    table: Table, layout: Long | Wide, asked: Collection[int], evidence: Evidence
) -> Entries:
    """Load the bids, and the columns at the positions `asked`, and note which columns were used."""
    coded = {i for i in (*asked, layout.auction) if i is not None}
    if isinstance(layout, Long):
        return _load_long(table, layout, coded, evidence)
    return _load_wide(table, layout, coded)


def _load_long(table: Table, layout: Long, coded: set[int], evidence: Evidence) -> Entries:
    if layout.bidder is not None:
        coded.add(layout.bidder)
    positions = sorted({0, layout.bid, *coded})
    top = pa.array(table.sample[layout.bid], TEXT)
    plain = layout.bid not in {0, *coded} and starts_plain(top, evidence)
    hints = Hints([layout.bid] if plain else [], coded - {layout.auction, layout.bid})
    columns = dict(zip(positions, table.load(positions, hints), strict=True))
    rows = len(columns[0])
    BIDS_HELD.check(rows)
    labels = dict(zip(coded, each(encode, [columns[i] for i in coded], rows), strict=True))
    names = [shown(name) for name in table.names]
    took = f"Took the auction from column {names[layout.auction]}"
    if layout.bidder is None:
        bidder = Labels(np.full(rows, -1, np.int32), pa.array([], TEXT))
        table.notes.append(
            f"{took} and the bid from {names[layout.bid]}. There is no bidder column."
        )
    else:
        bidder = labels[layout.bidder]
        table.notes.append(
            f"{took}, the bidder from {names[layout.bidder]} and the bid from {names[layout.bid]}."
        )
    return Entries(table, layout, columns[layout.bid], None, bidder, labels, columns[0])


def _load_wide(table: Table, layout: Wide, coded: set[int]) -> Entries:
    """Each column is cut down to its filled cells as it arrives: most may be empty."""
    whole = {0, *coded}
    positions = sorted({*whole, *layout.bidders, *layout.text})
    bidders, text = set(layout.bidders), set(layout.text)
    columns, rows, cells, held = {}, [], [], 0
    for i, column in zip(positions, table.load(positions, Hints()), strict=True):
        if i in whole:
            columns[i] = column
        if i in text:
            _check_is_text(table, i, column)
        if i in bidders:
            rows.append(np.flatnonzero(column.filled()))
            held += len(rows[-1])
            BIDS_HELD.check(held)
            cells.append(column.take(rows[-1]))
    row = np.concatenate(rows)
    order = np.argsort(row, kind="stable")
    names = [tidy(table.names[i]) for i in layout.bidders]
    codes = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
    table.notes.extend(_wide_notes(table.names, layout, names, coded))
    return Entries(
        table=table,
        layout=layout,
        cells=Column.joined(cells).take(order),
        row=row[order],
        bidder=Labels(codes[order], pa.array(names, TEXT)),
        labels={i: encode(columns[i]) for i in coded},
        margin=columns[0],
    )


def _check_is_text(table: Table, position: int, column: Column) -> None:
    """A bidder whose first cells all say "pass" must not be lost as a column of text."""
    labels = encode(column)
    if (amounts := labels.rows_of(look_like_amounts(labels.names.to_pylist()))).any():
        row = int(amounts.argmax())
        raise InputError(
            f"{table.place(row)}: the column {shown(table.names[position])} starts with text, but "
            f"here holds {shown(labels[row])}. Empty the text if it is a bidder, or remove it."
        )


def _wide_notes(
    header: Sequence[str], layout: Wide, bidders: Sequence[str], coded: Collection[int]
) -> list[str]:
    auction = "each row as an auction"
    if layout.auction is not None:
        name = header[layout.auction]
        auction = f"the auction from {f'column {shown(name)}' if name else 'the first column'}"
    notes = [
        f"Took {auction}, and {counted(len(bidders), 'column')} as bidders: {listed(bidders)}."
    ]
    used = {*coded, *layout.bidders}
    if rest := [name for i, name in enumerate(header) if name and i not in used]:
        notes.append(f"Did not take as bidders: {listed(rest, most=50)}.")
    return notes
