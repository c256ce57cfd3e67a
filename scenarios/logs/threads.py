"""Spread array work over the cores. NumPy and Arrow release the interpreter lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_WORTH_THREADS = 200_000


def each(work: Callable[[_Item], _Result], items: Sequence[_Item], rows: int) -> list[_Result]:
    """`work` done on each of `items`, on several threads if a log of `rows` rows repays them."""
    if rows < _WORTH_THREADS:
        return [work(item) for item in items]
    with ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
        return list(pool.map(work, items))
