"""Read a bid log, from the file to the bids that count."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.scenarios.logs.bidlog import BidLog
from rcpsim.scenarios.logs.formats.records import frame_table
from rcpsim.scenarios.logs.formats.sources import open_table
from rcpsim.scenarios.logs.meaning.bids import bids_in
from rcpsim.scenarios.logs.options import LogFormat, Names, column_names
from rcpsim.scenarios.paths import user_path


Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame


def log_files(source: Source) -> list[Path]:
    """The files that `source` stands for."""
    if isinstance(source, pd.DataFrame):
        return []
    return [user_path(each) for each in (source if isinstance(source, list | tuple) else [source])]


def read_log(
    source: Source,
    format: LogFormat = LogFormat(),  # noqa: B008 (it is frozen)
    *,
    by: Names = None,
    where: Mapping[str, Any] | None = None,
    relative_to: str | None = None,
    spread: Callable[..., Any] | None = None,
) -> BidLog:
    """The bids that count in a file or a DataFrame; docs/log-format.md has the rules."""
    if isinstance(source, pd.DataFrame):
        with located("the DataFrame"):
            return bids_in(frame_table(source), format, by, where, relative_to)
    if not isinstance(source, str | os.PathLike | list | tuple):
        raise InputError(f"a bid log is a path or a pandas DataFrame, not {type(source).__name__}")
    named = [*format._named(), *column_names("by", by), *(where or {})]
    path, *more = log_files(source)
    if more:
        raise InputError("give one file")
    with located(os.fspath(source) if isinstance(source, str | os.PathLike) else path):
        return bids_in(open_table(path, format, named), format, by, where, relative_to)
