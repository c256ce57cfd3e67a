"""Objects of no known standard. A list of bids within one gives a row a bid."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios.logs.formats.nested.parsing import Record
from rcpsim.scenarios.logs.names import USUAL, fold, squash

_NESTED = frozenset((dict, list))
_DEEPEST = 6
_MOST_FIELDS = 200  # An object with more is a map of ids, not a set of columns.


@lru_cache(maxsize=4096)
def names_a_bid(key: str) -> bool:
    """Whether `key` is a usual name for an amount bid."""
    return any(squash(key) in names for names in USUAL["bid"])


def objects(value: Any) -> list[Record]:
    """The objects that `value` is or lists."""
    return [item for item in (value if type(value) is list else [value]) if type(item) is dict]


def field(record: Any, *path: str) -> Any:
    """What is at `path` within `record`, or None."""
    for key in path:
        record = record.get(key) if type(record) is dict else None
    return record


def scalars(record: Record, without: Collection[str] = ()) -> Record:
    """The fields of `record` that are neither objects nor lists."""
    return {k: v for k, v in record.items() if type(v) not in _NESTED and k not in without}


def asked_fields(asked: Collection[str], *records: Any) -> Record:
    """The `asked` fields, which may be dotted paths, from the first of `records` to have each."""
    found = {}
    for name in asked:
        values = (field(record, *name.split(".")) for record in records)
        if (value := next((v for v in values if v is not None), None)) is not None:
            found[name] = value
    return found


class Dotted(str):
    """The path of a nested field, as against a key that has a dot in it."""


class Plain:
    """Gives the rows of an object. A nested field's column is its dotted path."""

    origin: str | None = None
    columns: tuple[str, ...] = ()

    def __init__(self, asked: Collection[str], first: list[Record]) -> None:
        self._asked = {fold(name) for name in asked}
        self._leaves = {name.rpartition(".")[2] for name in self._asked}
        self._long = any(self._holds_bids(record, 0, asked=False) for record in first)

    def rows(self, record: Record) -> Iterator[Record]:
        """A row for each bid in `record`, or one row if it lists none."""
        if _NESTED.isdisjoint(map(type, record.values())):
            yield record
        elif (table := _by_columns(record)) is not None:
            yield from table
        elif self._long or self._holds_bids(record, 0):
            yield from self._rows(record, "", 0)
        else:
            # With a key a bidder, a nested number mustn't pass for one more bidder.
            yield record

    def _is_bid(self, key: str) -> bool:
        return names_a_bid(key) or (bool(self._leaves) and fold(key) in self._leaves)

    def _holds_bids(self, value: Any, depth: int, *, asked: bool = True) -> bool:
        is_bid = self._is_bid if asked else names_a_bid
        return depth < _DEEPEST and any(
            is_bid(key)
            or (type(inner) in _NESTED and self._holds_bids(inner, depth + 1, asked=asked))
            for item in objects(value)
            if not depth or len(item) <= _MOST_FIELDS
            for key, inner in item.items()
        )

    def _rows(self, record: Record, prefix: str, depth: int) -> Iterator[Record]:
        row: Record = {}
        lists: dict[str, list[Any]] = {}
        self._flatten(record, prefix, depth, row, lists)
        if any(names_a_bid(key) and squash(key) in USUAL["bid"][0] for key in scalars(record)):
            lists = {}  # The object is itself a bid.
        chosen = [
            path for path in lists if any(a.startswith(f"{fold(path)}.") for a in self._asked)
        ]
        chosen = (
            chosen
            or [path for path in lists if names_a_bid(path.rpartition(".")[2])]
            or [path for path in lists if self._holds_bids(lists[path], depth, asked=False)]
            or [path for path in lists if self._holds_bids(lists[path], depth)]
        )
        if len(chosen) > 1:
            raise InputError(
                f"the bids could be in any of the lists {listed(chosen)}. Give the bid's whole "
                f"path with --bid-column, as in {chosen[0]}.FIELD"
            )
        if not chosen:
            yield row
            return
        (path,) = chosen
        for item in lists[path]:
            nested = type(item) is dict and depth < _DEEPEST
            for inner in self._rows(item, f"{path}.", depth + 1) if nested else [{path: item}]:
                yield row | inner

    def _flatten(
        self, record: Record, prefix: str, depth: int, row: Record, lists: dict[str, list[Any]]
    ) -> None:
        for key, value in record.items():
            path = Dotted(prefix + key) if prefix else key
            if type(value) is dict and len(value) <= _MOST_FIELDS and depth < _DEEPEST:
                self._flatten(value, f"{prefix}{key}.", depth + 1, row, lists)
            elif type(value) is list and (not value or objects(value[0]) or self._is_bid(key)):
                if value:
                    lists[path] = value
            else:
                row[path] = value


def _by_columns(record: Record) -> list[Record] | None:
    """The rows of a whole table stored a column at a time, as pandas and R write one."""
    if set(record) - {"index"} == {"columns", "data"} and type(record["columns"]) is list:
        rows = [row for row in record["data"] or () if type(row) is list]
        return [dict(zip(map(str, record["columns"]), row, strict=False)) for row in rows]
    if len(record) < 2 or not _NESTED.issuperset(map(type, record.values())):
        return None
    columns: list[Any] = [dict(enumerate(v)) if type(v) is list else v for v in record.values()]
    if any(c.keys() != columns[0].keys() or len(scalars(c)) < len(c) for c in columns):
        return None
    if not all(str(i).isdecimal() for i in columns[0]):
        return None
    return [dict(zip(record, (c[i] for c in columns), strict=True)) for i in columns[0]]
