"""Building objects from the tables of a scenario file."""

import inspect
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from rcpsim.agents import Bidder, Policy, SciPyValues, Values
from rcpsim.mechanisms import InputError, Mechanism
from rcpsim.mechanisms.base import OPTIONS, RULES
from rcpsim.mechanisms.support import guards
from rcpsim.mechanisms.support.component import Component, builtin_kinds, constructor_parameters
from rcpsim.mechanisms.support.errors import located, suggest
from rcpsim.mechanisms.support.laws import scipy_distribution, scipy_names
from rcpsim.mechanisms.support.parameters import checked, file_key
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios import limits
from rcpsim.scenarios.files.plugins import plugin_class
from rcpsim.scenarios.items import Items
from rcpsim.scenarios.paths import user_path
from rcpsim.scenarios.scenario import Scenario

Table = dict[str, Any]

_TOP_KEYS = [key for key in constructor_parameters(Scenario) if key != "source"]
_PATH_KEYS = ("file", "path")


class Loaded(str):
    """The kind of a class that is at hand, and so isn't looked for."""

    cls: type


def build_scenario(table: Table, folder: Path, source: str) -> Scenario:
    """The scenario that a parsed file describes. Paths and plug-ins are looked for in `folder`.

    A mechanism, values, a policy or the items may stand in the table as objects, and are kept.
    """
    given = _match_keys(table, _TOP_KEYS)
    bidders: list[Bidder] = []
    mechanisms: list[Mechanism] = []
    if "items" in given:
        with located("[items]"):
            given["items"] = _items(given["items"], folder)
    if "vary" in given:
        given["vary"] = _dotted(checked("vary", given["vary"], dict[str, Any]))
    only_a_crowd = "items" in given and given["items"].file and not given.get("bidders")
    for number, entry in enumerate([] if only_a_crowd else _entries(given, "bidders"), start=1):
        with located(_place("bidders", number, entry.get("name"))):
            bidders.append(_bidder(entry, folder))
    for number, entry in enumerate(_entries(given, "mechanisms"), start=1):
        if isinstance(entry, Mechanism):
            mechanisms.append(entry)
            continue
        with located(_place("mechanisms", number, entry.get("kind"))):
            mechanisms += _mechanisms(entry, folder, len(mechanisms))
    given.update(bidders=bidders, mechanisms=mechanisms, source=source)
    return Scenario(**given)


def _place(key: str, number: int, name: object) -> str:
    return f"[[{key}]] {number}" + (f" ({name})" if isinstance(name, str) else "")


def _entries(table: Table, key: str) -> list[Any]:
    entries = table.get(key)
    entries = [entries] if isinstance(entries, dict) else entries
    forms = (dict, Mechanism) if key == "mechanisms" else dict
    if not (entries and isinstance(entries, list) and all(isinstance(e, forms) for e in entries)):
        raise InputError(f"a scenario needs one or more [[{key}]] tables")
    return entries


def _plain(word: str) -> str:
    """A key or kind without the case and separators that people vary."""
    return re.sub(r"[-_\s]", "", word.casefold())


def _match_keys(table: Table, names: Collection[str], *, open_ended: bool = False) -> Table:
    """`table` keyed by the Python `names`. Any other key is an error, unless `open_ended`."""
    known = {_plain(spelling): name for name in names for spelling in (name, file_key(name))}
    matched: Table = {}
    for key, value in table.items():
        name = key if key in names else known.get(_plain(key))
        if name is None and not open_ended:
            if names is not _TOP_KEYS and key in _TOP_KEYS:
                raise InputError(f"{key!r} belongs at the top of the file, before any table")
            raise InputError(f"unknown key {key!r}. {suggest(key, map(file_key, names))}")
        name = name or ("lam" if key == "lambda" else key)
        if name in matched:
            raise InputError(f"{file_key(name)!r} is given twice")
        matched[name] = value
    return matched


def _arguments(cls: type, table: Table, folder: Path, also: Iterable[str] = ()) -> Table:
    """The keyword arguments for `cls`, or for `also`, with paths made relative to `folder`."""
    declared = constructor_parameters(cls).values()
    named = {p.name: p for p in declared if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    open_ended = any(p.kind == p.VAR_KEYWORD for p in declared)
    given = _match_keys(table, dict.fromkeys([*named, *also]), open_ended=open_ended)
    for name, parameter in named.items():
        if name not in given and parameter.default is inspect.Parameter.empty:
            raise InputError(f"the key {file_key(name)!r} is missing")
        if name in given and (
            name in _PATH_KEYS or re.search(r"\bPath\b", str(parameter.annotation))
        ):
            given[name] = _resolved(given[name], folder)
    return given


def _resolved(path: object, folder: Path) -> object:
    if isinstance(path, list):
        return [_resolved(item, folder) for item in path]
    return (folder / user_path(path)).absolute() if isinstance(path, str) else path


def _split_kind(entry: object) -> tuple[str, Table]:
    if isinstance(entry, str):
        return entry, {}
    if not isinstance(entry, Mapping):
        raise InputError(f'must be a table such as {{ kind = "..." }}, got {entry!r}')
    rest = _match_keys(dict(entry), ["kind"], open_ended=True)
    if "kind" not in rest:
        others = f" among {listed(list(entry))}" if entry else ""
        raise InputError(f"the key 'kind' is missing{others}")
    kind = rest.pop("kind")
    if not isinstance(kind, str):
        raise InputError(f"kind must be one name in quotes, got {kind!r}")
    return kind, rest


def _class(kind: str, family: type[Component], folder: Path, others: Iterable[str] = ()) -> Any:
    if isinstance(kind, Loaded):
        return kind.cls
    if ":" in kind:
        return plugin_class(kind, family, folder)
    kinds = builtin_kinds(family)
    for name, cls in kinds.items():
        if _plain(name) == _plain(kind):
            return cls
    hint = suggest(kind, [*kinds, *others])
    if hint.startswith("Choose") or "." in kind:
        hint = f"Choose from {listed(list(kinds))}, or name your own class as 'module:Class'."
    raise InputError(f"unknown kind {kind!r}. {hint}")


def _construct(cls: Any, given: Table) -> Any:
    for key, value in given.items():
        if isinstance(value, float) and math.isnan(value):
            raise InputError(f"{file_key(key)} must be a number, got nan")
    return guards.call(cls, **given)


def _values(entry: object, folder: Path) -> Any:
    if isinstance(entry, Values):
        return entry
    kind, rest = _split_kind(entry)
    kind = "norm" if _plain(kind) in ("normal", "gaussian") else kind
    ours = {_plain(name) for name in builtin_kinds(Values)}
    names = [] if ":" in kind or _plain(kind) in ours else scipy_names()
    for name in names:
        if _plain(name) == _plain(kind):
            rest = _match_keys(rest, ["min", "max"], open_ended=True)
            ends = {key: rest.pop(key) for key in ("min", "max") if key in rest}
            return SciPyValues(scipy_distribution(name, rest), **ends)
    cls = _class(kind, Values, folder, names)
    if cls is SciPyValues and not isinstance(kind, Loaded):
        raise InputError('give the SciPy name as the kind, as in { kind = "gamma", a = 2 }')
    return _construct(cls, _arguments(cls, rest, folder))


def _items(entry: object, folder: Path) -> Items:
    if isinstance(entry, Items):
        return entry
    if not isinstance(entry, dict):
        raise InputError("must be one table, written [items]")
    given = _arguments(Items, entry, folder)
    if "quality" in given:
        with located("quality"):
            given["quality"] = _values(given["quality"], folder)
    return Items(**given)


def _dotted(table: Table, prefix: str = "") -> Table:
    """With whole paths as its keys: TOML reads an unquoted a.b as a table within a table."""
    flat: Table = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _bidder(entry: Table, folder: Path) -> Bidder:
    given = _arguments(Bidder, entry, folder)
    if "values" in given:
        with located("values"):
            given["values"] = _values(given["values"], folder)
    if "policy" in given and not isinstance(given["policy"], Policy):
        with located("policy"):
            kind, rest = _split_kind(given["policy"])
            cls = _class(kind, Policy, folder)
            given["policy"] = _construct(cls, _arguments(cls, rest, folder))
    return Bidder(**given)


def _mechanisms(entry: Table, folder: Path, so_far: int) -> list[Mechanism]:
    """One mechanism for each combination of the entry's lists."""
    kind, rest = _split_kind(entry)
    cls = _class(kind, Mechanism, folder)
    given = _arguments(cls, rest, folder, also=OPTIONS)
    choices = {key: value if isinstance(value, list) else [value] for key, value in given.items()}
    for key, values in choices.items():
        if not values:
            raise InputError(f"{file_key(key)} is an empty list")
    limits.SETTINGS.check(so_far + math.prod(map(len, choices.values())))
    declared = constructor_parameters(cls)
    mechanisms = []
    for combination in itertools.product(*choices.values()):
        own = dict(zip(choices, combination, strict=True))
        # A plug-in's parameter stays its own, even if a rule has the same name.
        options = {k: own[k] for k in OPTIONS if k in own and not (k in RULES and k in declared)}
        own = {key: value for key, value in own.items() if key in declared or key not in OPTIONS}
        mechanisms.append(_construct(cls, own).with_options(**options))
    return mechanisms
