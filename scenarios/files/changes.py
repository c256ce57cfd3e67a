"""Changing the tables of a scenario by dotted keys, before anything is built from them.

No table is changed in place, so the parts that a key doesn't reach stay the same objects.
"""

import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rcpsim.agents import Bidder, SciPyValues
from rcpsim.mechanisms import InputError, Mechanism
from rcpsim.mechanisms.labels import label, setting_parameters
from rcpsim.mechanisms.support.component import Component, constructor_parameters, parameters
from rcpsim.mechanisms.support.errors import located, suggest
from rcpsim.mechanisms.support.laws import SciPyLaw
from rcpsim.mechanisms.support.parameters import file_key
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.files.assignments import key_parts
from rcpsim.scenarios.files.tables import Loaded, Table, _mechanisms, _plain
from rcpsim.scenarios.items import Items
from rcpsim.scenarios.scenario import Scenario

_TOP_KEYS = [key for key in constructor_parameters(Scenario) if key not in ("source", "vary")]
_NOUNS = {"bidders": "bidder", "mechanisms": "mechanism"}

# Keys of tables, and places in lists.
Route = tuple[str | int, ...]


def spelling(key: str) -> str:
    """What all the ways to write one part of a key have in common."""
    return _plain(file_key(key))


def opened(part: Any) -> Any:
    """An object as the table that would build it again. What it holds stays as it is."""
    if isinstance(part, Scenario | Bidder):
        keys = _TOP_KEYS if isinstance(part, Scenario) else constructor_parameters(Bidder)
        given = {key: getattr(part, key) for key in keys}
    elif isinstance(part, SciPyLaw):
        return part.table() or part
    elif isinstance(part, SciPyValues) and (law := SciPyLaw(part.distribution).table()):
        given = law | {"min": part.min, "max": part.max}
    elif isinstance(part, Items):
        given = parameters(part)
    elif isinstance(part, Component):
        kind = Loaded(part.kind)
        kind.cls = type(part)
        own = setting_parameters(part) if isinstance(part, Mechanism) else parameters(part)
        # Among a mechanism's keys a list multiplies out.
        listed = {k: [x] for k, x in own.items() if isinstance(x, list)}
        given = {"kind": kind} | own | (listed if isinstance(part, Mechanism) else {})
    else:
        return part
    return {file_key(key): value for key, value in given.items() if value is not None}


class Editor:
    """A scenario's tables, and the routes in them that `keys` stand for."""

    def __init__(self, table: Table, folder: Path, keys: Mapping[str, str]) -> None:
        """`keys` holds what errors call each key."""
        self.table = {_top_spelling(key, table): value for key, value in table.items()}
        for key in _NOUNS.keys() & self.table.keys():
            entries = self.table[key]
            entries = list(entries) if isinstance(entries, list | tuple) else [entries]
            self.table[key] = list(map(opened, entries)) if key == "bidders" else entries
        self._folder, self._called = folder, keys
        self._numbers = {key: list(range(1, len(self.table.get(key, ())) + 1)) for key in _NOUNS}
        for _ in range(2):  # A label can split an entry of lists, and so move those after it.
            self.routes = {key: self._routes(key) for key in keys}

    def changed(self, values: Mapping[str, Any]) -> Table:
        """The tables with these values. A key that reaches further in is applied later."""
        table = self.table
        steps = [(route, key) for key in values for route in self.routes[key]]
        for route, key in sorted(steps, key=lambda step: len(step[0])):
            with located(self._called[key]):
                table = _put(table, route, values[key], loosely=True)
        return table

    def _routes(self, key: str) -> list[Route]:
        with located(self._called[key]):
            first, *rest = key_parts(key)
            top = next((known for known in _TOP_KEYS if known == spelling(first)), None)
            if top is None:
                raise InputError(f"unknown key {first!r}. {self._suggestion(key)}")
            if top not in _NOUNS or not rest:
                return [(top, *rest)]
            # A name may hold dots, so the longest that fits is taken.
            names = {".".join(rest[:size]): rest[size:] for size in range(len(rest), 0, -1)}
            for known in self._names(top):
                if name := next((name for name in names if name in known), None):
                    if top == "mechanisms" and isinstance(known[name][0], tuple):
                        return [(top, self._split(*known[name][0]), *names[name])]
                    return [(top, at, *names[name]) for at in known[name]]
            choices = [name for known in self._names(top) for name in known if not name.isdigit()]
            hint = suggest(".".join(rest[:-1] or rest), choices)
            raise InputError(f"there is no {_NOUNS[top]} {rest[0]!r}. {hint}")

    def _names(self, top: str) -> Iterator[dict[str, list[Any]]]:
        """The places that each name stands for: first by the names that take precedence."""
        entries = [opened(entry) for entry in self.table.get(top, ())]
        for field in ("name",) if top == "bidders" else ("label", "kind"):
            yield _grouped(_field(entry, field) for entry in entries)
        every = {"*": list(range(len(entries)))} if entries else {}
        yield _grouped(map(str, self._numbers[top])) | every
        if top == "mechanisms":
            labels: dict[str, list[Any]] = {}
            for at, entry in enumerate(self.table.get(top, ())):
                built = (
                    [entry] if isinstance(entry, Mechanism) else _mechanisms(entry, self._folder, 0)
                )
                for within, mechanism in enumerate(built):
                    labels.setdefault(label(mechanism), [(at, within)])
            yield labels

    def _split(self, at: int, within: int) -> int:
        """Write an entry of lists out as one for each setting, and return the place of one."""
        if isinstance(entry := self.table["mechanisms"][at], dict):
            choices = (
                [[x] if isinstance(x, list) else x for x in value]
                if isinstance(value, list)
                else [value]
                for value in entry.values()
            )
            singles = [dict(zip(entry, one, strict=True)) for one in itertools.product(*choices)]
            self.table["mechanisms"][at : at + 1] = singles
            self._numbers["mechanisms"][at : at + 1] *= len(singles)
        return at + within

    def _suggestion(self, key: str) -> str:
        """The whole key that ends so, or else the nearest one."""
        keys = list(_TOP_KEYS)
        for top, field in (("bidders", "name"), ("mechanisms", "kind")):
            for entry in map(opened, self.table.get(top, [])[:50]):
                common = constructor_parameters(Bidder) if top == "bidders" else ()
                own = (*_keys_in(entry), *common)
                keys += [f"{top}.{_field(entry, field)}.{inner}" for inner in own]
        whole = [known for known in keys if known.endswith(f".{key}")]
        return (
            f"Did you mean {whole[0]!r}?"
            if whole
            else suggest(key, keys if "." in key else _TOP_KEYS)
        )


def _top_spelling(key: str, table: Table) -> str:
    plain = spelling(key)
    return plain if plain in _TOP_KEYS and plain not in table else key


def _field(entry: Any, field: str) -> str:
    items = entry.items() if isinstance(entry, Mapping) else ()
    return next((x for key, x in items if spelling(key) == field and isinstance(x, str)), "")


def _grouped(names: Iterator[str]) -> dict[str, list[Any]]:
    places: dict[str, list[Any]] = {}
    for at, name in enumerate(names):
        if name:
            places.setdefault(name, []).append(at)
    return places


def _keys_in(table: Any) -> Iterator[str]:
    for key, value in table.items() if isinstance(table, Mapping) else ():
        yield str(key)
        yield from (f"{key}.{inner}" for inner in _keys_in(opened(value)))


def _put(node: Any, route: Route, value: Any, *, loosely: bool = False) -> Any:
    """A copy of `node` with `value` at `route`. `loosely` says that its keys aren't names."""
    if not route:
        return opened(value) if isinstance(value, Bidder) else value
    step, rest = route[0], route[1:]
    node = {"kind": node} if isinstance(node, str) else {} if node is None else opened(node)
    if isinstance(node, list | tuple):
        at = step if isinstance(step, int) else int(step) - 1 if step.isdecimal() else -1
        if not 0 <= at < len(node):
            raise InputError(f"there is no {step!r} in a list of {counted(len(node), 'item')}")
        inner = _put(node[at], rest, value, loosely=isinstance(step, int))
        return [*node[:at], inner, *node[at + 1 :]]
    if not isinstance(node, Mapping):
        raise InputError(f"{shown(str(node))} is one value, and has no key {step!r}")
    same = spelling if loosely or "kind" in node else str
    key = next((key for key in node if same(str(key)) == same(str(step))), step)
    table = {**node, key: _put(node.get(key), rest, value, loosely=key == "items")}
    return {key: item for key, item in table.items() if item is not None}
