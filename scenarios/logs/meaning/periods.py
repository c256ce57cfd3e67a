"""Each auction's period, from a column of times."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.logs.meaning import roles
from rcpsim.scenarios.logs.meaning.dates import DAY, Instants, instants
from rcpsim.scenarios.logs.meaning.labels import encode
from rcpsim.scenarios.logs.meaning.logged import Logged
from rcpsim.scenarios.logs.meaning.rows import NULLS
from rcpsim.scenarios.logs.options import typed

_MOST = 100
_FEWEST = 3
_RANGES = 20
_ROWS_TRIED = 200
_UNITS = {"s": 1, "min": 60, "h": 3600}


def periods(logged: Logged, column: int, order: str | None) -> tuple[Ints, tuple[str, ...]]:
    """Each auction's period, by the earliest of its rows, and the periods' names in order."""
    entries, labels = logged.entries, logged.entries.label(column)
    rows = logged.ledger.keep & ~labels.among((*NULLS, "NA", "NaT"))
    times = instants(labels, rows, lambda row: entries.place_in(row, column), order)
    start = logged.least(times.values)
    if (missing := np.isnan(start)).any():
        raise InputError(
            f"{logged.place(missing)}: this auction has no {shown(logged.name(column))}. Fill it "
            "in, or remove the auction."
        )
    period, names = _calendar(start) if times.dated else _numbered(start)
    first = labels[int(np.isfinite(times.values).argmax())]
    if len(names) == len(distinct := np.unique(start)) and not re.search(r":|^\d{9}", first):
        # Each period is one value of the column, and so keeps the name that it has there.
        rows_of = pd.Series(times.values).drop_duplicates().dropna()
        written = dict(zip(rows_of.tolist(), rows_of.index.tolist(), strict=True))
        names = [labels[written[value]] for value in distinct.tolist()]
    if len(names) < 2:
        raise InputError(
            f"every auction has the {shown(logged.name(column))} {shown(names[0])}, so there are "
            "no periods to compare. Leave out --time-column (time_column)."
        )
    logged.ledger.notes.append(
        f"Took {counted(len(names), 'period')} from {shown(logged.name(column))}: "
        f"{shown(names[0])} to {shown(names[-1])}."
    )
    return period, tuple(names)


def _calendar(seconds: Floats) -> tuple[Ints, list[str]]:
    """Days; or the next longer period if there are too many, or shorter if too few."""
    step, count = DAY, len(np.unique(seconds // DAY))
    units = ["D", "W", "M", "Q", "Y"]
    for unit in reversed(_UNITS) if count < _FEWEST and (seconds % DAY).any() else ():
        step, units = _UNITS[unit], [unit]
        if len(np.unique(seconds // step)) >= _FEWEST:
            break
    starts, index = np.unique(seconds // step, return_inverse=True)
    moments = pd.DatetimeIndex((starts * step).astype("datetime64[s]"))
    for unit in units:
        codes, found = pd.factorize(moments.to_period(unit))
        if len(found) <= _MOST:
            names = [f"week of {str(p)[:10]}" if unit == "W" else str(p) for p in found]
            return codes[index], names
    return _numbered(seconds)


def _numbered(values: Floats) -> tuple[Ints, list[str]]:
    """The distinct values, or ranges of them with about as many auctions each."""
    distinct, index = np.unique(values, return_inverse=True)
    if len(distinct) <= min(_MOST, max(_RANGES, len(values) // 2)):
        return index, [f"{value:.12g}" for value in distinct]
    lows = np.unique(np.quantile(values, np.arange(_RANGES) / _RANGES, method="lower"))
    highs = np.r_[distinct[np.searchsorted(distinct, lows[1:]) - 1], distinct[-1]]
    names = [f"{low:.12g} to {high:.12g}" for low, high in zip(lows, highs, strict=True)]
    return np.searchsorted(lows, values, side="right") - 1, names


def suggest_time(logged: Logged, columns: Collection[int]) -> None:
    """Note the first of `columns` that could be given as the time."""
    rows = np.arange(0, logged.entries.rows, 1 + logged.entries.rows // _ROWS_TRIED)
    rows = rows[logged.ledger.keep[rows]]
    for i in sorted(columns, key=lambda i: not roles.is_time(logged.name(i))):
        labels, times = encode(logged.entries.columns[i].take(rows)), Instants(np.empty(0), False)
        with suppress(InputError):
            times = instants(labels, labels.codes >= 0, str, None, days=True)
        values = np.unique(times.values[~np.isnan(times.values)])
        counts = roles.is_time(logged.name(i)) and not (values % 1).any()
        dates = times.dated and (roles.is_time(logged.name(i)) or not labels.all_digits)
        if len(values) > 1 and (dates or counts):
            logged.ledger.notes.append(
                f"Bids may drift over time. {typed('time_column', logged.name(i))} judges each "
                "period by a reserve fitted on the ones before."
            )
            return
