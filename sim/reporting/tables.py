"""Turning a study's arrays into tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.labels import setting_columns
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.running.checkpoints import Arrays


def setting_table(settings: Mapping[str, Mechanism], columns: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each setting: what identifies it, then `columns`."""
    rows = [setting_columns(mechanism, name) for name, mechanism in settings.items()]
    return pd.DataFrame(rows).assign(**columns)


def long_table(axes: Mapping[str, Sequence[Any]], columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A row for each combination of `axes`, from arrays that have one axis for each of them."""
    shape = tuple(len(labels) for labels in axes.values())
    table: dict[str, Any] = {}
    for (name, labels), codes in zip(axes.items(), np.indices(shape, sparse=True), strict=True):
        table[name] = pd.Index(labels).take(np.broadcast_to(codes, shape).ravel())
    for name, array in columns.items():
        table[name] = np.broadcast_to(array, shape).flatten()
    return pd.DataFrame(table, copy=False)


def stacked(units: Sequence[Arrays], names: Iterable[str]) -> Arrays:
    """Each named array of all the units, along a new first axis."""
    return {name: np.array([unit[name] for unit in units]) for name in names}


def with_intervals(samples: Mapping[str, Floats], names: Iterable[str]) -> dict[str, Floats]:
    """Each named figure's mean and "_ci" column, from samples whose axis 1 is the replications."""
    columns = {}
    for name in names:
        columns[name] = samples[name].mean(axis=1)
        columns[f"{name}_ci"] = half_width(samples[name], axis=1)
    return columns
