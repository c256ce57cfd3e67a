"""Logs with a column a bidder: which columns are bidders, and whether the log is wide at all."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import listed, shown
from rcpsim.scenarios.limits import BIDDERS
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning.labels import tidy
from rcpsim.scenarios.logs.meaning.layouts import Key, Wide
from rcpsim.scenarios.logs.meaning.roles import Roles
from rcpsim.scenarios.logs.meaning.spellings import filled_cells, look_like_amounts
from rcpsim.scenarios.logs.names import FILE, hints_at_detail, is_detail, squash, words
from rcpsim.scenarios.logs.options import option

_ID_NAMES = ("", "id", "index", "unnamed0", "indexlevel0", "round", "no", "nr")
# Unix time in seconds to nanoseconds from 2001 on, or a date written as YYYYMMDD[hhmmss].
_CLOCK = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d(\d{6})?")
_ENOUGH_ROWS = 20


def check_width(names: Sequence[str]) -> None:
    """Refuse more bidder columns than a market may have bidders, before any cell is looked at."""
    if len(names) > BIDDERS.most:
        BIDDERS.check(sum(not is_detail(name) for name in names))


def wide_columns(
    table: Table, key: Key, roles: Roles, reserved: Collection[int], stated: bool
) -> Wide:
    """Sort the columns into bidders and the rest. Unless `stated`, a long log must be ruled out."""
    names = table.names
    if (
        key.id is None
        and not key.closed
        and names
        and squash(names[0]) in _ID_NAMES
        and any(table.sample[0])
    ):
        key = Key(0, names=[names[0]])
    auction, reserved = key.id, {*reserved, *key.columns, *roles.taken}
    cells = {
        i: list(filled_cells(table.sample[i]))
        for i, name in enumerate(names)
        if i not in reserved and name != FILE and not is_detail(name)
    }
    text = [i for i in cells if cells[i] and not _any_amount(cells[i])]
    clocks = [i for i in cells if cells[i] and all(map(_CLOCK.fullmatch, cells[i]))]
    bidders = sorted(cells.keys() - {*text, *clocks})
    if not stated and (text or clocks or not _surely_wide(table, auction, bidders)):
        raise layout_in_doubt(names)
    if not bidders:
        raise InputError(f"none of the columns ({listed(names)}) holds a bidder's bids")
    _check_names([names[i] for i in bidders])
    for i, name in enumerate(names):
        if not name and i not in (0, auction) and look_like_amounts(table.sample[i]).any():
            raise InputError(f"column {i + 1} holds numbers but has no name. Name it or remove it.")
    if auction is None and not key.closed and _counts_up(cells[bidders[0]]):
        raise InputError(
            f"the column {shown(names[bidders[0]])} counts upwards, as auction numbers do. "
            f"Name the auction column with {option('auction_column')}; add one if there is none."
        )
    return Wide(key, roles, bidders, text, stated)


def layout_in_doubt(names: Sequence[str]) -> InputError:
    """The error for a log that has no known bid column and isn't surely wide."""
    return InputError(
        f"none of the columns ({listed(names)}) is surely the bid. If each row is a bid, name the "
        f"columns with {option('auction_column')}, {option('bidder_column')} and "
        f"{option('bid_column')}. If each bidder has a column, give {option('layout', 'wide')}."
    )


def _any_amount(cells: Sequence[str]) -> bool:
    return cells[0].replace(".", "", 1).isdecimal() or bool(look_like_amounts(cells).any())


def _surely_wide(table: Table, auction: int | None, bidders: Sequence[int]) -> bool:
    """Whether no column could be the bidder or the auction of a long log.

    That auction ids don't repeat is checked later, on the whole log.
    """
    if len(bidders) < 2:
        return False
    if len({re.sub(r"\d+|(?<=[\W_])\w$", "", table.names[i]) for i in bidders}) == 1:
        return True  # A series, such as bidder_1 and bidder_2.
    if any(words(table.names[i])[-1:] in (("id",), ("no",), ("nr",), ("code",)) for i in bidders):
        return False
    rows = [row for row in zip(*(table.sample[i] for i in bidders), strict=True) if any(row)]
    # A column of whole numbers with no gaps could hold ids. A total row may spoil its last cell.
    like_ids = [
        sum(cell.isdigit() for cell in column) >= max(len(rows) - 1, 0.75 * len(rows))
        for column in zip(*rows, strict=True)
    ]
    if auction is None or squash(table.names[auction]) in _ID_NAMES:
        return not any(like_ids)
    return len(rows) < _ENOUGH_ROWS or all(like_ids) or not any(like_ids)


def _check_names(names: Sequence[str]) -> None:
    for name, count in Counter(map(tidy, names)).items():
        if count > 1:
            raise InputError(f"{count} columns are called {shown(name)}. Rename all but one.")
        if hints_at_detail(name) and words(name)[0] not in ("bidder", "buyer"):
            raise InputError(
                f"the column {shown(name)} could be a bidder or a detail of the auction. "
                f"Remove it, or rename it {shown(f'bidder {name}')}."
            )


def _counts_up(cells: Sequence[str]) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    return len(numbers) >= max(4, len(cells) - 1) and all(a < b for a, b in pairwise(numbers))
