"""Array types and small array helpers shared by every layer."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

# Auctions handled at a time: a few arrays of this length fit in a core's cache. Random draws are
# made a block at a time, so changing it changes the numbers that a seed gives.
BLOCK = 32_768


def blocks(size: int, length: int = BLOCK) -> Iterator[slice]:
    """Consecutive slices of at most `length` that cover range(size)."""
    for start in range(0, size, length):
        yield slice(start, min(start + length, size))


def read_only(array: Floats) -> Floats:
    """A view of `array` that can't be written to, and whose flag can't be set back."""
    return np.asarray(array.data.toreadonly())
