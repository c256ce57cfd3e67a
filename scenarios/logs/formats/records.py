"""Formats that name and type their own columns: Parquet, JSON Lines and DataFrames."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.wording import counted, shown
from rcpsim.scenarios.limits import BIDS_HELD, LOG_CELLS
from rcpsim.scenarios.logs.formats.table import SAMPLE_ROWS, Column, Hints, Table


def parquet_table(data: bytes) -> Table:
    """The table in a Parquet file."""
    with _damage_refused():
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        LOG_CELLS.check(file.metadata.num_rows * file.metadata.num_columns)
        BIDS_HELD.check(file.metadata.num_rows)
        names = file.schema_arrow.names
        top = next(file.iter_batches(SAMPLE_ROWS), file.schema_arrow.empty_table())
        sample = [Column.from_arrow(column).strings() for column in top.columns]

    def load(positions: Sequence[int], _: Hints) -> Iterator[Column]:
        for i in positions:
            with _damage_refused():
                column = file.read([names[i]]).column(names[:i].count(names[i]))
            yield Column.from_arrow(column)

    return Table([name.strip() for name in names], sample, load, lambda row: f"row {row + 1}", [])


@contextmanager
def _damage_refused() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(
            f"the Parquet data is cut short or damaged ({error}). Copy or export the file again."
        ) from None


def frame_table(frame: pd.DataFrame) -> Table:
    """The table in a DataFrame. Named levels of its index are columns too."""
    BIDS_HELD.check(len(frame))
    levels = [i for i, name in enumerate(frame.index.names) if name and name not in frame.columns]
    columns = [pd.Series(frame.index.get_level_values(i)) for i in levels]
    columns += [column for _, column in frame.items()]
    # A pivot names its columns ("bid", "alice"), and its id column ("auction", "").
    labels = [c.name if isinstance(c.name, tuple) else (c.name,) for c in columns]
    return Table(
        names=[next((str(p).strip() for p in label[::-1] if p != ""), "") for label in labels],
        sample=[_from_series(column.iloc[:SAMPLE_ROWS]).strings() for column in columns],
        load=lambda positions, _: (_from_series(columns[i]) for i in positions),
        place=lambda row: f"row {row + 1} (index {frame.index[row]})",
        notes=[],
    )


def _from_series(series: pd.Series) -> Column:
    mixed = series.dtype == object and pd.api.types.infer_dtype(series) != "string"
    try:
        return Column.from_cells(series) if mixed else Column.from_arrow(pa.array(series))
    except (pa.ArrowException, TypeError, UnicodeError):
        return Column.from_cells(series)


def json_lines_table(data: bytes, notes: list[str]) -> Table:
    """The table with one JSON object a line. Only the keys that a line has are stored."""
    lines: list[int] = []
    rows: defaultdict[str, list[int]] = defaultdict(list)
    cells: defaultdict[str, list[object]] = defaultdict(list)
    texts = data.splitlines()
    for line, text in enumerate(texts, 1):
        record = text.decode().strip("\ufeff\x1a \t")
        if record and not record.startswith(("#", "//", "```")):
            for key, value in _json_object(record, line).items():
                rows[key].append(len(lines))
                cells[key].append(value)
            lines.append(line)
    if empty := len(texts) - len(lines):
        notes.append(f"Skipped {counted(empty, 'line')} with a comment or nothing on it.")
    stored = [(np.array(rows[key]), Column.from_cells(cells[key])) for key in rows]

    def spread(position: int, length: int) -> Column:
        where, column = stored[position]
        count = np.searchsorted(where, length)
        index = np.full(length, -1)
        index[where[:count]] = np.arange(count)
        return column.take(pa.array(index, mask=index < 0))

    return Table(
        names=[key.strip() for key in rows],
        sample=[spread(i, min(len(lines), SAMPLE_ROWS)).strings() for i in range(len(stored))],
        load=lambda positions, _: (spread(i, len(lines)) for i in positions),
        place=lambda row: f"line {lines[row]}",
        notes=notes,
    )


def _json_object(text: str, line: int) -> dict[str, object]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise InputError(
            f"line {line}: {shown(text)} isn't a complete JSON object. "
            "JSON Lines has one object on each line."
        )
    return record
