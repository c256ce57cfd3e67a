"""Decide which column is which, from the names and the first rows. In doubt, ask."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import listed, shown
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning.amounts import look_like_amounts
from rcpsim.scenarios.logs.meaning.wide import Wide, layout_in_doubt, wide_columns
from rcpsim.scenarios.logs.names import USUAL, find_column, fold, is_detail, squash, words
from rcpsim.scenarios.logs.options import LogFormat, column_names, option


@dataclass(frozen=True)
class Long:
    """The positions of the columns of a log with a row a bid."""

    auction: int
    bidder: int | None
    bid: int


def choose_columns(table: Table, format: LogFormat, reserved: Collection[int]) -> Long | Wide:
    """The layout of `table`. The `reserved` columns segment or filter it."""
    names = table.names
    no_bidder = fold(format.bidder_column or "") == "none" and "none" not in map(fold, names)
    stated = {
        "auction": next(iter(column_names("auction_column", format.auction_column)), None),
        "bidder": None if no_bidder else format.bidder_column,
        "bid": format.bid_column,
    }
    given = {role: find_column(names, name) for role, name in stated.items() if name}
    if len(set(given.values())) < len(given):
        raise InputError("the auction, bidder and bid columns must be different columns")

    def find(role: str) -> int | None:
        return given[role] if role in given else _usual(names, role, given.values())

    auction = find("auction")
    if format.layout == "wide":
        return wide_columns(table, auction, reserved, stated=True)
    bid = find("bid")
    bidder = None if no_bidder else find("bidder")
    sure = "bid" in given or (bid is not None and _is_sure(names[bid], "bid"))
    unknown = [
        i
        for i, name in enumerate(names)
        if i not in (auction, bidder, bid, *reserved) and not is_detail(name)
    ]
    numeric = [i for i in unknown if _mostly_amounts(table.sample[i])]
    named_bidders = bidder is not None or no_bidder
    if not (format.layout or sure or named_bidders) and (bid is None or len(numeric) > 1):
        if bid is not None:
            raise layout_in_doubt(names)
        return wide_columns(table, auction, reserved, stated=False)

    if bid is None:
        raise _missing("bid", names)
    if auction is None:
        raise _missing("auction", names)
    if not sure and numeric:
        raise _torn("bid", [names[i] for i in (bid, *numeric)])
    for role, position in (("bid", bid), ("bidder", bidder)):
        if position is not None and role not in given:
            _check_weak_name(table, role, position, auction)
    if not named_bidders:
        _check_no_bidder(table, auction, unknown)
    return Long(auction, bidder, bid)


def _is_sure(name: str, role: str) -> bool:
    return squash(name) in USUAL[role][0]


def _usual(names: Sequence[str], role: str, taken: Collection[int]) -> int | None:
    for usual in USUAL[role]:
        found = [i for i, name in enumerate(names) if squash(name) in usual and i not in taken]
        if len(found) > 1:
            raise _torn(role, [names[i] for i in found])
        if found:
            return found[0]
    return None


def _missing(role: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"none of the columns ({listed(names)}) has a usual name for the {role}. "
        f"Name it with {option(f'{role}_column')}."
    )


def _torn(role: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"the {role} could be in any of the columns {listed(names)}. "
        f"Choose with {option(f'{role}_column')}."
    )


def _mostly_amounts(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * int(look_like_amounts(filled).sum()) > len(filled)


def _variety(table: Table, position: int, auction: int) -> tuple[int, int, int]:
    """In the sample: auctions, distinct (auction, cell) pairs, and rows."""
    cells = zip(table.sample[auction], table.sample[position], strict=True)
    pairs = [pair for pair in cells if all(pair)]
    return len({pair[0] for pair in pairs}), len(set(pairs)), len(pairs)


def _check_weak_name(table: Table, role: str, position: int, auction: int) -> None:
    """A `price` can be the closing price and a `user` the ad's viewer: then it has one value."""
    auctions, pairs, rows = _variety(table, position, auction)
    if not _is_sure(table.names[position], role) and auctions == pairs < rows:
        raise InputError(
            f"the column {shown(table.names[position])} is the same throughout each auction, so "
            f"it may not be the {role}. Name the {role} column with {option(f'{role}_column')}."
        )


def _check_no_bidder(table: Table, auction: int, unknown: Sequence[int]) -> None:
    """Overlooking the bidder column would count a bidder's raises as rivals' bids."""
    suspects = []
    for i in unknown:
        auctions, pairs, _ = _variety(table, i, auction)
        measured = any(re.fullmatch(r"-?\d*[.,]\d+|\d+[-/:.]\d.*", c) for c in table.sample[i])
        if (pairs > auctions and not measured) or {"bidder", "buyer"} & set(words(table.names[i])):
            suspects.append(table.names[i])
    if suspects:
        raise InputError(
            f"no column has a usual name for the bidder, but {listed(suspects)} could hold it. "
            f"Name it with {option('bidder_column')}, or give 'none' there if the log has none."
        )
