"""Reserves as the floors data, schema 2, that Prebid's price floors module fetches."""

import difflib
import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.wording import counted, listed, shown
from rcpsim.scenarios.logs.names import squash

Rules = Mapping[tuple[str, ...], float]
"""A floor for each segment, for a parent (its first values only), and for () as the default."""

SKIP_RATE = 10
"""The percentage of auctions that run with no floor, as a holdout."""

# The fields that Prebid.js knows, and the column names that plainly mean each.
_FIELDS = {
    "adUnitCode": ("adunitcode", "adunit"),
    "gptSlot": ("gptslot",),
    "mediaType": ("mediatype",),
    "size": ("size", "adsize"),
    "domain": ("domain", "hostname"),
}
_VALUES = {"size": r"\d+x\d+", "mediaType": r"banner|native|audio|video(-(in|out)stream)?"}
_DELIMITERS = "|^~;#!@$%"
_SERVER_RULES, _SERVER_FIELDS, _SERVER_BYTES = 100, 3, 100 * 1024


def floor_fields(by: Sequence[str], named: Mapping[str, str]) -> list[str]:
    """Prebid's field for each of the columns `by`. `named` holds those that the user gave."""
    given = {squash(column): field for column, field in named.items()}
    for column in named:
        if squash(column) not in map(squash, by):
            raise InputError(
                f"--prebid-field names {shown(column)}, which isn't a --by column. "
                + suggest(column, by)
            )
    fields = [_field(column, given.get(squash(column))) for column in by]
    for field in fields:
        if fields.count(field) > 1:
            raise InputError(f"two --by columns stand for Prebid's field {shown(field)}")
    return fields


def _field(column: str, given: str | None) -> str:
    for field, names in _FIELDS.items():
        if squash(column if given is None else given) in names:
            return field
    if given is None:
        raise InputError(
            f"Prebid.js has no field called {shown(column)}. Say which of {listed(list(_FIELDS))} "
            f"it is, or name a field of your own, with --prebid-field {column}=FIELD"
        )
    if difflib.get_close_matches(given, _FIELDS, cutoff=0.8) or not re.fullmatch(r"[\w.]+", given):
        raise InputError(f"Prebid has no field {shown(given)}. {suggest(given, _FIELDS)}")
    return given


def floors_file(fields: Sequence[str], rules: Rules, currency: str | None) -> tuple[str, list[str]]:
    """The text of a floors file, and what whoever deploys it must know. A floor of 0 is none."""
    warnings: list[str] = []
    floors = _matchable(fields, rules, warnings)
    default = floors.get((), 0.0)
    # A 0 is written only where it keeps a wider rule off its segment.
    floors = {key: floor for key, floor in floors.items() if floor or _inherited(floors, key)}
    if not floors:
        warnings.append("The floors file sets no floor, so there is nothing to deploy.")
    if own := [field for field in fields if field not in _FIELDS]:
        warnings.append(
            f"Prebid.js drops the whole floors file, silently, unless the page defines "
            f"{listed(own)} in floors.additionalSchemaFields."
        )
    fields = fields or ["mediaType"]  # Prebid Server wants a field even for one floor.
    mark = _delimiter("".join(value for key in floors for value in key))
    values = {
        mark.join([*key, *"*" * (len(fields) - len(key))]): floors[key]
        for key in sorted(floors, key=lambda key: (-len(key), key))
    }
    version = hashlib.sha256(json.dumps([fields, values]).encode()).hexdigest()[:8]
    model = {
        "modelWeight": 100,
        "modelVersion": f"rcpsim-{version}",
        "skipRate": SKIP_RATE,
        "schema": {"fields": list(fields), "delimiter": mark},
        "values": values,
        "default": default,
    }
    data = {
        "floorProvider": "rcpsim",
        "currency": _currency(currency, warnings),
        "floorsSchemaVersion": 2,
        "modelGroups": [model],
    }
    text = json.dumps(data, indent=2, allow_nan=False) + "\n"
    return text, warnings + _past_server_limits(len(values), len(fields), len(text))


def _matchable(
    fields: Sequence[str], rules: Rules, warnings: list[str]
) -> dict[tuple[str, ...], float]:
    """The rules as Prebid tells them apart. Where it can't, the lowest floor holds."""
    floors: dict[tuple[str, ...], float] = {}
    clashes, unmatched = [], []
    for values, price in rules.items():
        key, floor = tuple(value.lower() for value in values), _rounded_up(price)
        sound = [_can_match(*pair) for pair in zip(fields, key, strict=False)]
        if not all(sound):
            unmatched.append((", ".join(values), key[: sound.index(False)], floor))
            continue
        if floors.setdefault(key, floor) != floor:
            floors[key] = min(floors[key], floor)
            clashes.append(", ".join(values))
    if clashes:
        warnings.append(
            f"Prebid ignores case, so {listed(clashes)} and the same in another case share the "
            "lower of their floors. The gains shown are for separate floors."
        )
    for _, parent, floor in unmatched:
        if floor < floors.get(parent, _inherited(floors, parent)):
            floors[parent] = floor
    if unmatched:
        warnings.append(
            f"No Prebid rule can name {listed([name for name, _, _ in unmatched])}. Those auctions "
            "take whichever rule matches their bids, and no wildcard over them exceeds their own "
            "floor. The gains shown for them don't apply."
        )
    return floors


def _can_match(field: str, value: str) -> bool:
    return re.fullmatch(_VALUES.get(field, r"(?s)[^*]+"), value) is not None


def _inherited(floors: Rules, key: tuple[str, ...]) -> float:
    """The floor that `key` would take without a rule of its own."""
    return next((floors[key[:n]] for n in reversed(range(len(key))) if key[:n] in floors), 0.0)


def _rounded_up(price: float) -> float:
    """As Prebid.js rounds the floor that it tells bidders. It enforces the unrounded one."""
    return math.ceil(round(price * 10_000, 1)) / 10_000


def _delimiter(text: str) -> str:
    for mark in _DELIMITERS:
        if mark not in text:
            return mark
    raise InputError(f"the segments' names use all of {_DELIMITERS}, and a floors file needs one")


def _currency(currency: str | None, warnings: list[str]) -> str:
    code = {"€": "EUR", "£": "GBP"}.get(currency or "", currency or "").upper()
    if re.fullmatch("[A-Z]{3}", code):
        return code
    warnings.append(
        "The log gives no currency code, so the floors file says USD. Prebid reads floors as CPM "
        "in that currency: correct the file if the bids are in other units."
    )
    return "USD"


def _past_server_limits(rules: int, fields: int, size: int) -> list[str]:
    limits = (
        (rules > _SERVER_RULES, f"{counted(rules, 'rule')} (limit {_SERVER_RULES})"),
        (fields > _SERVER_FIELDS, f"{counted(fields, 'field')} (limit {_SERVER_FIELDS})"),
        (size > _SERVER_BYTES, f"{math.ceil(size / 1024):,} KB (limit {_SERVER_BYTES // 1024} KB)"),
    )
    if not (over := [text for passed, text in limits if passed]):
        return []
    return [
        f"The floors file is past Prebid Server's default limits, with {' and '.join(over)}. "
        "Ask its host to raise them, or use fewer --by columns. Prebid.js has no such limits."
    ]
