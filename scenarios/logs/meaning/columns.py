"""Decide which column is which, from the names and the first rows. In doubt, ask."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import listed, shown
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning import roles
from rcpsim.scenarios.logs.meaning.checks.statuses import tells_status
from rcpsim.scenarios.logs.meaning.key_choice import choose_key, key_of_sales
from rcpsim.scenarios.logs.meaning.layouts import Key, Long, Wide
from rcpsim.scenarios.logs.meaning.spellings import mostly_amounts
from rcpsim.scenarios.logs.meaning.wide import check_width, layout_in_doubt, wide_columns
from rcpsim.scenarios.logs.names import (
    TOP_BID,
    USUAL,
    ad_system,
    find_column,
    is_detail,
    is_none,
    squash,
    words,
)
from rcpsim.scenarios.logs.options import LogFormat, option


def choose_columns(
    table: Table, format: LogFormat, reserved: Collection[int], unit: str | None = None
) -> Long | Wide:
    """The layout of `table`. The `reserved` columns segment or filter it; `unit` scales it."""
    names = table.names
    check_width(names)
    no_bidder = is_none(names, format.bidder_column)
    stated = {"bidder": None if no_bidder else format.bidder_column, "bid": format.bid_column}
    given = {role: find_column(names, name) for role, name in stated.items() if name}
    sides = roles.stated_roles(names, format, unit)
    money = [i for role, i in sides.items() if role in ("floor", "paid")]
    key = choose_key(table, format, [*given.values(), *money])
    if len(set(distinct := [*given.values(), *money, *key.columns])) < len(distinct):
        raise InputError("the auction, bidder, bid, floor and price must be different columns")
    taken = {*given.values(), *sides.values(), *key.columns}

    def wide() -> Wide:
        found = roles.find_roles(table, format, sides, key.columns)
        if not (found.paid is None or found.paid_is_sure or is_detail(names[found.paid])):
            found = replace(found, paid=None)
        return wide_columns(table, key, found, reserved, stated=format.layout == "wide")

    if format.layout == "wide":
        return wide()
    bid = given["bid"] if "bid" in given else _usual(table, "bid", taken)
    bidder = (
        given.get("bidder") if no_bidder or "bidder" in given else _usual(table, "bidder", taken)
    )
    unknown = [
        i
        for i, name in enumerate(names)
        if i not in {bidder, bid, *taken}
        and i not in reserved
        and not (is_detail(name) or roles.is_known(name) or squash(name) in TOP_BID)
    ]
    numeric = [i for i in unknown if mostly_amounts(table.sample[i])]
    sure = "bid" in given or (bid is not None and _is_sure(table, bid, "bid"))
    top = next((i for i, name in enumerate(names) if squash(name) in TOP_BID), None)
    if not sure and top is not None and len(numeric) < 2 and _one_row_each(table, key):
        bid, sure = top, True
    named_bidders = bidder is not None or no_bidder
    if not (format.layout or sure or named_bidders) and (bid is None or len(numeric) > 1):
        if bid is not None:
            raise layout_in_doubt(names)
        return wide()

    if bid is None:
        raise _no_bid(names)
    found = roles.find_roles(table, format, sides, {bid, *key.columns, *given.values()})
    if key.id is None and not (key.closed or bid == top or found.second is not None):
        key = key_of_sales(table, found)
    if not sure and numeric:
        raise roles.torn("bid", [names[i] for i in (bid, *numeric)])
    for role, position in (("bid", bid), ("bidder", bidder)):
        if position is not None and role not in given and not (role == "bid" and sure):
            _check_weak_name(table, role, position, key)
    if not named_bidders and _names_lone_winners(table, key, found.winner):
        bidder, found = found.winner, replace(found, winner=None)
    elif not named_bidders:
        _check_no_bidder(table, key, unknown)
    return Long(key, found, bidder, bid)


def _no_bid(names: Sequence[str]) -> InputError:
    error = roles.no_usual_name("bid", names)
    if paid := next((name for name in names if roles.plainly(name, "paid")), None):
        return InputError(
            f"{error} {shown(paid)} won't do at second price: only the winner's own bid shows "
            "whether it would have paid more."
        )
    return error


def _is_sure(table: Table, position: int, role: str) -> bool:
    name = squash(table.names[position])
    in_ads = name in ("cpm", "price", "seat") and bool(table.origin or ad_system(table.names))
    return in_ads or name in USUAL[role][0]


def _usual(table: Table, role: str, taken: Collection[int]) -> int | None:
    found = {i: table.names[i] for i in roles.claims(table.names, role, taken)}
    if set(found.values()) == {"bidder", "bidderCode"}:  # Prebid has both.
        return table.names.index("bidder")
    if len(found) > 1:
        raise roles.torn(role, list(found.values()))
    return next(iter(found), None)


def _variety(table: Table, position: int, key: Key) -> tuple[int, int, int]:
    """In the sample: auctions, distinct (auction, cell) pairs, and rows."""
    column = table.sample[position]
    ids = range(1, len(column) + 1) if key.id is None else table.sample[key.id]
    rows = zip(ids, *(table.sample[i] for i in key.more), column, strict=True)
    pairs = [row for row in rows if row[0] and row[-1]]
    return len({pair[:-1] for pair in pairs}), len(set(pairs)), len(pairs)


def _one_row_each(table: Table, key: Key) -> bool:
    """Whether few keys come twice in a row, as they would in a log with a row a bid."""
    ids = list(zip(*(table.sample[i] for i in key.columns), strict=True))
    return sum(a == b for a, b in pairwise(ids)) <= 0.02 * len(ids)


def _names_lone_winners(table: Table, key: Key, winner: int | None) -> bool:
    """Whether `winner` holds the bidder of a log with only the winning bids."""
    if winner is None or not _one_row_each(table, key) or tells_status(table.sample[winner]):
        return False
    return not any(re.search(r"\d[.,]\d", cell) for cell in table.sample[winner])


def _check_weak_name(table: Table, role: str, position: int, key: Key) -> None:
    """A `price` can be the closing price and a `user` the ad's viewer: then it has one value."""
    auctions, pairs, rows = _variety(table, position, key)
    if not _is_sure(table, position, role) and auctions == pairs < rows:
        raise InputError(
            f"the column {shown(table.names[position])} is the same throughout each auction, so "
            f"it may not be the {role}. Name the {role} column with {option(f'{role}_column')}."
        )


def _check_no_bidder(table: Table, key: Key, unknown: Sequence[int]) -> None:
    """Overlooking the bidder column would count a bidder's raises as rivals' bids."""
    suspects = []
    for i in unknown:
        name, cells = table.names[i], table.sample[i]
        auctions, pairs, _ = _variety(table, i, key)
        measured = any(re.fullmatch(r"-?\d*[.,]\d+|\d+[-/:.]\d.*", cell) for cell in cells)
        other = measured or roles.is_slot(name) or roles.is_time(name) or tells_status(cells)
        if (pairs > auctions and not other) or {"bidder", "buyer"} & set(words(name)):
            suspects.append(name)
    if suspects:
        raise InputError(
            f"no column has a usual name for the bidder, but {listed(suspects)} could hold it. "
            f"Name it with {option('bidder_column')}, or give 'none' there if the log has none."
        )
