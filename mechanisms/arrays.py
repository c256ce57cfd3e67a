"""Array types and small array helpers shared by every layer."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intp]
Bools: TypeAlias = NDArray[np.bool_]

# Auctions handled at a time: a few arrays of this length fit in a core's cache. Random draws are
# made a block at a time, so changing it changes the numbers that a seed gives.
BLOCK = 32_768


def read_only(array: Floats) -> Floats:
    """A view of `array` that can't be written to."""
    view = array.view()
    view.flags.writeable = False
    return view
