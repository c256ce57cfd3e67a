"""What all results have in common."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.errors import InputError, suggest
from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.reporting.display import Picture, TextTable
from rcpsim.sim.reporting.text import as_html, as_text


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ABC):
    """A study's tables, with what reproduces them.

    Each field of type `pd.DataFrame` or `pd.DataFrame | None` is stored as Parquet.
    """

    command: ClassVar[str]

    summary: pd.DataFrame
    """A row for each mechanism setting, or for each segment of a log."""
    scenario: dict[str, Any] | None = None
    """The resolved scenario as plain data. A fit has none."""
    options: dict[str, Any] = field(default_factory=dict)
    """The study's own arguments, by their Python names."""
    notes: tuple[str, ...] = ()
    """What a reader should know before trusting the figures."""
    version: str = field(default_factory=lambda: version("rcpsim"))
    """The version of rcpsim that made it."""

    @property
    @abstractmethod
    def headline(self) -> str:
        """The answer, in plain sentences."""

    @abstractmethod
    def _setup(self) -> str:
        """What was studied, and how to read the tables."""

    @abstractmethod
    def _tables(self) -> list[TextTable]: ...

    @abstractmethod
    def _pictures(self) -> list[Picture]: ...

    @abstractmethod
    def _records(self) -> list[dict[str, Any]]: ...

    @classmethod
    def _table_names(cls) -> list[str]:
        return [f.name for f in fields(cls) if f.type in (pd.DataFrame, pd.DataFrame | None)]

    def _is_deferred(self, table: str) -> bool:
        """Whether the table is still a function, which its class calls when it is first read."""
        return callable(vars(self)[table])

    @classmethod  # noqa: B027 (not every result has grown)
    def _from_format_1(cls, tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
        """Add, in place, the tables, columns and options that a folder of format 1 lacks."""

    def to_json(self) -> str:
        """A strict JSON array with an object for each row of `summary`, as `--json` prints."""
        return json.dumps(self._records(), indent=2, allow_nan=False)

    def _parts(self) -> list[TextTable | str]:
        tables = [table for table in self._tables() if not table.report_only]
        return [self._setup(), *tables, *self.notes, self.headline]

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html([self.headline, *self._parts()[:-1]])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScenarioResult(Result):
    """The result of a study of a scenario."""

    scenario: dict[str, Any]
    bidder_summary: pd.DataFrame
    """A row for each setting and bidder."""

    def _records(self) -> list[dict[str, Any]]:
        return nested(self.summary, self.bidder_summary, "mechanism")

    def _revenues(self) -> pd.DataFrame:
        """What the verdict ranks by: `mechanism`, `revenue` (NaN if unranked), and the `low` and
        `high` ends of its doubt. Any `doubt` holds a few words, or ""."""
        raise NotImplementedError

    def _market(self) -> str:
        bidders = counted(self.bidder_summary["bidder"].nunique(), "bidder")
        return f"{bidders}, {counted(self.scenario['auctions'], 'auction')} a stage"

    def _sampling(self) -> str:
        count = self.scenario["replications"]
        meaning = "± is a 95% interval" if count > 1 else "Intervals need two or more"
        return f"{counted(count, 'replication')}, seed {self.scenario['seed']}. {meaning}."


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """The rows of `table` as plain data, with None for what is missing or infinite."""
    return [
        {str(key): _plain(value) for key, value in row.items()} for row in table.to_dict("records")
    ]


def nested(summary: pd.DataFrame, bidders: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    """The rows of `summary`, each holding by name the rows of `bidders` that share its `key`."""
    rows: dict[str, Any] = {row[key]: row | {"bidders": {}} for row in records(summary)}
    for own in records(bidders):
        rows[own.pop(key)]["bidders"][own.pop("bidder")] = own
    return list(rows.values())


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tolist()
    return (
        None if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)) else value
    )


def one_of(what: str, choice: object, choices: "pd.Series[Any] | tuple[str, ...]") -> str:
    """`choice`, if it is among `choices`."""
    known = list(dict.fromkeys(choices))
    if choice not in known:
        raise InputError(f"unknown {what} {choice!r}. {suggest(str(choice), known)}")
    return str(choice)
