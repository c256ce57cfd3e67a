"""Decide which columns name an auction."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.scenarios.logs.formats.table import Table
from rcpsim.scenarios.logs.meaning.layouts import Key
from rcpsim.scenarios.logs.meaning.roles import Roles, claims, no_usual_name, torn
from rcpsim.scenarios.logs.names import DAY_OF, PART, find_column, is_none, several_columns, squash
from rcpsim.scenarios.logs.options import Lenient, LogFormat, column_names, option

# In Prebid and OpenRTB, one id covers an auction for each ad slot.
_SLOTS = ("adunitcode", "impid")


def choose_key(table: Table, format: LogFormat, taken: Collection[int]) -> Key:
    """The key that the user gave, or else the usual one; with the ad slot, if it is plain."""
    names = table.names
    said = several_columns(names, column_names("auction_column", format.auction_column))
    closed = any(is_none(names, name) for name in said)
    said = [name for name in said if not is_none(names, name)]
    derived = [n for n in said if n not in names and (n == PART or n.endswith(DAY_OF))]
    columns = list(dict.fromkeys(find_column(names, n) for n in said if n not in derived))
    if derived and not columns:
        raise InputError(f"{option('auction_column')} needs a column of ids beside {derived[0]!r}")
    usual = claims(names, "auction", taken)
    confirmed = bool(said) and not derived and columns == usual
    if not (said or closed):
        if len(usual) > 1 and not _request_and_impression([names[i] for i in usual]):
            raise torn("auction", [names[i] for i in usual])
        columns = list(usual)
    if not columns:
        return Key(closed=closed)

    def likeness_to_an_id(i: int) -> tuple[bool, int]:
        return i in usual and squash(names[i]) not in _SLOTS, len(set(table.sample[i]))

    id = max(columns, key=likeness_to_an_id)
    # Ad Manager's KeyPart is unique only with its time.
    plain = (*_SLOTS, "timeusec2") if squash(names[id]) == "keypart" else _SLOTS
    if not closed and (table.origin or not isinstance(format, Lenient)):
        columns += [i for i, n in enumerate(names) if i not in columns and squash(n) in plain]
    return Key(
        id=id,
        more=[i for i in columns if i != id],
        days=[find_column(names, name.removesuffix(DAY_OF)) for name in derived if name != PART],
        part=PART in derived,
        names=[*(names[i] for i in columns), *derived],
        closed=closed,
        confirmed=confirmed,
    )


def _request_and_impression(names: Sequence[str]) -> bool:
    return sorted(squash(name).removeprefix("bid")[:3] for name in names) == ["imp", "req"]


def key_of_sales(table: Table, roles: Roles) -> Key:
    """Where each row is a sale with its price, any column of distinct ids serves as the key."""
    if roles.paid is not None and roles.paid_is_sure:
        prices = table.sample[roles.paid]
        # In a log of all bids, the losers' rows have no price, or repeat the winner's.
        sales = sum(bool(re.search("[1-9]", cell)) for cell in prices) >= 0.6 * len(prices)
        if sales and sum(a == b for a, b in pairwise(prices)) <= 0.4 * len(prices):
            for i, name in enumerate(table.names):
                if squash(name).endswith("id") and len(set(table.sample[i])) == len(prices):
                    return Key(i, names=[name])
    raise InputError(
        f"{no_usual_name('auction', table.names)} If each row is an auction, give 'none' there."
    )
