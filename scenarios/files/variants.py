"""A scenario with what --set changes, and the variants that --vary or [vary] makes of it."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.parameters import checked
from rcpsim.scenarios import limits
from rcpsim.scenarios.files.changes import Editor, Route, opened, spelling
from rcpsim.scenarios.files.reading import ScenarioLike, read_tables
from rcpsim.scenarios.files.tables import Table, _dotted, build_scenario
from rcpsim.scenarios.files.writing import _plain, scenario_table
from rcpsim.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Variant:
    """A scenario, and the values that the varied keys have in it, as plain data."""

    values: dict[str, Any]
    scenario: Scenario


@dataclass(frozen=True)
class Sweep:
    """Every variant, with the last key changing fastest. With nothing to vary there is one."""

    variants: list[Variant]
    table: Table
    """A scenario file's content that gives them all. It is empty if nothing is varied."""


def load_sweep(source: ScenarioLike, fixed: Mapping[str, Any], varied: Mapping[str, Any]) -> Sweep:
    """Build and so check every variant. The keys given here win over those in [vary]."""
    if isinstance(source, Scenario):
        if not (fixed or varied or source.vary):
            return Sweep([Variant({}, source)], {})
        table, folder, name = opened(source) | {"vary": source.vary}, Path(), source.source
    else:
        table, folder, name = read_tables(source)
    with located(name):
        written: Table = {}
        for key in [key for key in table if spelling(key) == "vary"]:
            written |= _dotted(checked("vary", table.pop(key), dict[str, Any]))
        editor = Editor(table, folder, {key: f"--set {key}" for key in fixed})
        _refuse_repeats(editor.routes)
        table = editor.changed(fixed)
        settled = [route for routes in editor.routes.values() for route in _spelt(routes)]
        if lists := _lists(table, folder, settled, written, varied):
            return _sweep(table, folder, name, fixed, lists)
        with located(_described(fixed)):
            return Sweep([Variant({}, build_scenario(table, folder, name))], {})


def words(value: Any) -> str:
    """A plain value as --set takes it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}={words(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(words, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


def _described(values: Mapping[str, Any]) -> str:
    """What to put before an error that these values may have caused."""
    changes = [f"{key}={words(_plain(x))[:80]}" for key, x in values.items() if key != "seed"]
    return f"with {', '.join(changes)}" if changes else ""


def _lists(
    table: Table, folder: Path, settled: list[Route], written: Table, varied: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """The values of each key to vary. `settled` is what has been set."""
    called = {key: f"[vary] {key}" for key in written} | {key: f"--vary {key}" for key in varied}
    routes = {key: set(_spelt(own)) for key, own in Editor(table, folder, called).routes.items()}
    taken = {*settled, *(route for key in varied for route in routes[key])}
    lists = {}
    for key, values in (written | dict(varied)).items():
        with located(called[key]):
            if key not in varied and routes[key] <= taken:
                continue
            if any(set_[: len(route)] == route for set_ in settled for route in routes[key]):
                raise InputError("it would undo what --set or --seed sets. Vary both, or neither")
            lists[key] = _checked_values(values)
    return lists


def _checked_values(given: Any) -> list[Any]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"give a list of values, not {words(_plain(given))}")
    if not (values := list(itertools.islice(given, limits.VARIANTS.most + 1))):
        raise InputError("the list of values is empty")
    plain = list(map(_plain, values))
    for at, value in enumerate(plain):
        if value in plain[:at] or words(value) in map(words, plain[:at]):
            raise InputError(f"the value {words(value)} is given twice")
    return [item.item() if hasattr(item, "dtype") and not item.ndim else item for item in values]


def _spelt(routes: list[Route]) -> list[Route]:
    return [tuple(spelling(x) if isinstance(x, str) else x for x in route) for route in routes]


def _refuse_repeats(routes: Mapping[str, list[Route]]) -> None:
    keys: dict[Route, str] = {}
    for key, own in routes.items():
        for route in _spelt(own):
            if keys.setdefault(route, key) != key:
                raise InputError(f"{keys[route]} and {key} change the same thing. Give one")


def _sweep(
    table: Table, folder: Path, name: str, fixed: Mapping[str, Any], lists: dict[str, list[Any]]
) -> Sweep:
    with located("the lists of --vary multiplied out"):
        limits.VARIANTS.check(math.prod(map(len, lists.values())))
    editor = Editor(table, folder, {key: f"--vary {key}" for key in lists})
    _refuse_repeats(editor.routes)
    for key, (route, *_) in editor.routes.items():
        if _spelt([route])[0][::2] == ("bidders", "name"):
            raise InputError(f"{key} can't be varied: a bidder goes by its name")
    variants, built = [], _Built()
    for combination in itertools.product(*lists.values()):
        values = dict(zip(lists, combination, strict=True))
        changed = editor.changed(values)
        with located(_described({**fixed, **values})):
            variants.append(Variant(_plain(values), built.scenario(changed, folder, name)))
    _check_size([variant.scenario for variant in variants])
    whole = scenario_table(variants[0].scenario)
    if any(route[0] == "mechanisms" and route[1:] for route, *_ in editor.routes.values()):
        # As they were written, so that the keys find the same ones again.
        whole["mechanisms"] = _plain(list(map(opened, table["mechanisms"])))
    return Sweep(variants, json.loads(json.dumps(whole | {"vary": _plain(lists)})))


def _check_size(scenarios: list[Scenario]) -> None:
    runs = [len(scenario.mechanisms) * scenario.replications for scenario in scenarios]
    rows = (n * each.stages * len(each.members) for n, each in zip(runs, scenarios, strict=True))
    with located("all variants together"):
        limits.RUNS.check(sum(runs))
        limits.RESULT_ROWS.check(sum(rows))


class _Built:
    """Builds variants so that they share the items and values that no key changed: a log among
    those is read, and held, once."""

    def __init__(self) -> None:
        self._parts: dict[int, tuple[object, object]] = {}

    def scenario(self, table: Table, folder: Path, name: str) -> Scenario:
        bidders = table.get("bidders")
        bidders = list(map(opened, bidders)) if isinstance(bidders, list | tuple) else []
        shared = self._with(table, "items")
        shared |= {"bidders": [self._with(entry, "values") for entry in bidders]} if bidders else {}
        scenario = build_scenario(shared, folder, name)
        pairs: list[tuple[Any, Any]] = [(table.get("items"), scenario.items)]
        pairs += [
            (e.get("values"), b.values) for e, b in zip(bidders, scenario.bidders, strict=False)
        ]
        # The entry is kept as well, or another could take its id.
        self._parts |= {
            id(entry): (entry, part) for entry, part in pairs if isinstance(entry, dict)
        }
        return scenario

    def _with(self, table: Any, key: str) -> Any:
        if not isinstance(table, dict):
            return table
        known = self._parts.get(id(table.get(key)))
        return table | ({key: known[1]} if known else {})
