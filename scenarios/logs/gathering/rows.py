"""Loaded rows that remember where they came from, and can travel between processes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from rcpsim.mechanisms.support.arrays import Bools, Ints
from rcpsim.scenarios.logs.formats.table import TEXT, Column

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Rows:
    """Some `columns`, with each row's `file`, its `number` there, and its auction's hash if any."""

    columns: Sequence[Column]
    file: Ints
    number: Ints
    hashes: Hashes

    def __len__(self) -> int:
        return len(self.file)

    def only(self, chosen: Bools) -> "Rows":
        """The `chosen` rows."""
        columns = [column.only(chosen) for column in self.columns]
        return Rows(columns, self.file[chosen], self.number[chosen], self.hashes[chosen])

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """`parts` end to end."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            [Column.joined(same) for same in zip(*(part.columns for part in parts), strict=True)],
            np.concatenate([part.file for part in parts]),
            np.concatenate([part.number for part in parts]),
            np.concatenate([part.hashes for part in parts]),
        )

    def packed(self) -> dict[str, NDArray[Any]]:
        """The rows as plain arrays."""
        cells = {
            f"{i} {kind}": array
            for i, column in enumerate(self.columns)
            for kind, array in vars(column).items()
            if array is not None
        }
        table, sink = pa.table(cells), pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as stream:
            stream.write_table(table)
        data = np.frombuffer(sink.getvalue(), np.uint8)
        return {"cells": data, "file": self.file, "number": self.number, "hashes": self.hashes}

    @classmethod
    def unpacked(cls, arrays: dict[str, NDArray[Any]]) -> "Rows":
        """The rows that were `packed`."""
        table = pa.ipc.open_stream(pa.py_buffer(arrays["cells"])).read_all()
        parts: dict[str, dict[str, object]] = {}
        for name, array in zip(table.column_names, table.columns, strict=True):
            position, kind = name.split()
            parts.setdefault(position, {})[kind] = array
        columns = [Column(**part) for part in parts.values()]
        return cls(columns, arrays["file"], arrays["number"], arrays["hashes"])


def constant(text: str, length: int) -> Column:
    """A column with `text` in each of `length` cells."""
    return Column(text=pa.repeat(pa.scalar(text or None, TEXT), length))
