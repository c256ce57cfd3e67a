"""The options of the commands that take a bid log."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.options import Flag, Options
from rcpsim.mechanisms.support.parameters import Share, Whole
from rcpsim.scenarios.logs.options import LogFormat
from rcpsim.sim.studies.options import PathLike, StudyOptions

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any


@dataclass(frozen=True)
class _Log(Options):
    log: Annotated[
        PathLike | DataFrame, Flag("LOG", "Past bids: CSV, TSV, Parquet, JSON Lines or xlsx.")
    ]


@dataclass(frozen=True, kw_only=True)
class FitOptions(LogFormat, StudyOptions, _Log):
    """Choose a reserve from a log of past bids."""

    by: Annotated[str | None, Flag("COLUMN", "Fit each value of this column apart.")] = None
    lam: Annotated[
        float | None, Flag("L", "Fit the price that L bids an auction exceed; don't search.")
    ] = None
    kind: Annotated[
        str | None, Flag("NAME", "With --lambda: clearing (the default), dp-rcp or srcp.")
    ] = None
    epsilon: Annotated[
        float | None, Flag("E", "For dp-rcp and srcp: noise of scale 1/E, in money.")
    ] = None
    noise: Annotated[str | None, Flag("NAME", "laplace (the default) or gaussian.")] = None
    skip_rate: Annotated[
        float | None, Flag("S", "With --lambda: the share of auctions with no reserve.")
    ] = None
    min_ic: Annotated[
        Share | None, Flag("X", "The lowest IC to accept, from 0 to 1. A search uses 0.9.")
    ] = None


def _conditions(pairs: list[str]) -> dict[str, str]:
    conditions: dict[str, str] = {}
    for pair in pairs:
        column, equals, value = (part.strip() for part in pair.partition("="))
        if not (column and equals):
            raise InputError(f"--where takes COLUMN=VALUE, got {pair!r}")
        if column in conditions:
            raise InputError(f"--where names {column!r} twice, but a row has one value there")
        conditions[column] = value
    return conditions


@dataclass(frozen=True, kw_only=True)
class FromLogOptions(LogFormat, _Log):
    """Turn a log of past bids into a scenario to edit."""

    where: Annotated[
        Mapping[str, Any] | None,
        Flag("COLUMN=VALUE", "Keep only these rows. It can be repeated.", _conditions),
    ] = None
    bidders: Annotated[Whole, Flag("N", "How many of the largest bidders to name.")] = 4
    out: Annotated[PathLike | None, Flag("FILE", "Write the scenario here.")] = None
    force: Annotated[bool, Flag("", "Overwrite --out.")] = False
