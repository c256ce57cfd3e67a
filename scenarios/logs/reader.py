"""Read a bid log, from the file to the bids that count."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from rcpsim.mechanisms.support.errors import InputError, located
from rcpsim.mechanisms.support.parameters import checked
from rcpsim.scenarios.logs.bidlog import BidLog
from rcpsim.scenarios.logs.formats.records import frame_table
from rcpsim.scenarios.logs.formats.sources import open_table
from rcpsim.scenarios.logs.meaning.bids import bids_in
from rcpsim.scenarios.logs.options import LogFormat
from rcpsim.scenarios.paths import user_path


def read_log(
    source: str | os.PathLike[str] | pd.DataFrame,
    format: LogFormat = LogFormat(),  # noqa: B008 (it is frozen)
    *,
    by: str | None = None,
    where: Mapping[str, str] | None = None,
) -> BidLog:
    """The bids that count in a file or a DataFrame; docs/log-format.md has the rules.

    `by` names the column that splits the log into segments. `where` keeps only the rows whose
    columns equal the given texts. Whatever is ambiguous or unreadable raises InputError.
    """
    where, by = checked("where", where or {}, Mapping[str, Any]), checked("by", by, str | None)
    if isinstance(source, pd.DataFrame):
        with located("the DataFrame"):
            return bids_in(frame_table(source), format, by, where)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a bid log is a path or a pandas DataFrame, not {type(source).__name__}")
    named = (format.auction_column, format.bidder_column, format.bid_column, by, *where)
    with located(os.fspath(source)):
        path = user_path(source)
        return bids_in(open_table(path, format, list(filter(None, named))), format, by, where)
