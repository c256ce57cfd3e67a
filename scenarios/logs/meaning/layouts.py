"""Where a log's auctions, bidders and bids are: positions in its header."""

from collections.abc import Sequence
from dataclasses import dataclass

from rcpsim.scenarios.logs.meaning.roles import Roles


@dataclass(frozen=True)
class Key:
    """What tells auctions apart. With no `id`, each row is one.

    Beside the `id` it has `more` columns, the day of the times in `days`, and with `part` the part
    of the log. `names` are all those as the user would give them. The user has `closed` a key that
    must not be questioned, and `confirmed` one that would have been found anyway.
    """

    id: int | None = None
    more: Sequence[int] = ()
    days: Sequence[int] = ()
    part: bool = False
    names: Sequence[str] = ()
    closed: bool = False
    confirmed: bool = False

    @property
    def columns(self) -> set[int]:
        """All the columns that it reads."""
        return {i for i in (self.id, *self.more, *self.days) if i is not None}


@dataclass(frozen=True)
class Long:
    """A log with a row a bid."""

    key: Key
    roles: Roles
    bidder: int | None
    bid: int

    @property
    def bids(self) -> Sequence[int]:
        """The columns that hold bids."""
        return [self.bid]


@dataclass(frozen=True)
class Wide:
    """A log with a row an auction, and a bidder in each of the columns `bids`.

    `text` columns held no amount in the first rows. `stated` says that the user chose the layout.
    """

    key: Key
    roles: Roles
    bids: Sequence[int]
    text: Sequence[int]
    stated: bool
