"""Formats that name and type their own columns: Parquet and DataFrames."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from rcpsim.scenarios.limits import BIDS_HELD, LOG_CELLS, LOG_COLUMNS
from rcpsim.scenarios.logs.formats.nested.plain import names_a_bid
from rcpsim.scenarios.logs.formats.nested.rows import record_tables
from rcpsim.scenarios.logs.formats.table import (
    SAMPLE_CELLS,
    SAMPLE_ROWS,
    Array,
    Column,
    Hints,
    Places,
    Table,
)
from rcpsim.scenarios.logs.formats.unpacking import damage_refused


def parquet_tables(
    source: Path | bytes, asked: Collection[str], rows: int | None
) -> Iterator[Table]:
    """The table in a Parquet file: in one piece, or in pieces of `rows` rows."""
    # This makes pandas teach Arrow its periods and intervals.
    pa.array(pd.PeriodIndex([], freq="D").array)
    with damage_refused("Parquet"):
        stream = pa.BufferReader(source) if isinstance(source, bytes) else pa.OSFile(str(source))
        file = pyarrow.parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
        schema, length = file.schema_arrow, file.metadata.num_rows
        LOG_COLUMNS.check(len(schema))
        if rows is None:
            LOG_CELLS.check(length * file.metadata.num_columns)
            BIDS_HELD.check(length)
        if _nests_bids(schema):
            records = (row for batch in file.iter_batches(SAMPLE_ROWS) for row in batch.to_pylist())
            yield from record_tables(enumerate(records, 1), "row", asked, [], rows)
            return
        top = file.iter_batches(min(SAMPLE_ROWS, SAMPLE_CELLS // max(1, len(schema))))
        sample = [Column.from_arrow(c).strings() for c in next(top, schema.empty_table()).columns]
        names, notes, above = schema.names, list[str](), 0

        def piece(batch: Array | None, above: int) -> Table:
            def load(positions: Sequence[int], _: Hints) -> Iterator[Column]:
                for i in positions:
                    if batch is not None:
                        yield Column.from_arrow(batch.column(i))
                        continue
                    with damage_refused("Parquet"):
                        column = file.read([names[i]]).column(names[:i].count(names[i]))
                    yield Column.from_arrow(column)

            places = Places("row", lambda rows: rows + above + 1)
            return Table([name.strip() for name in names], sample, load, places, notes)

        for batch in file.iter_batches(rows) if rows and length else [None]:
            yield piece(batch, above)
            above += 0 if batch is None else len(batch)


def _nests_bids(schema: Array) -> bool:
    """Whether each row has a list of objects, as a JSON message has, and no bid of its own."""
    flat = [field.name for field in schema if not pa.types.is_nested(field.type)]
    items = [getattr(field.type, "value_type", pa.null()) for field in schema]
    return any(map(pa.types.is_struct, items)) and not any(map(names_a_bid, flat))


def frame_table(frame: pd.DataFrame) -> Table:
    """The table in a DataFrame. Named levels of its index are columns too."""
    BIDS_HELD.check(len(frame))
    LOG_COLUMNS.check(frame.shape[1])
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
