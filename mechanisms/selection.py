"""An order statistic of very many numbers, found without copying or reordering them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rcpsim.mechanisms.support.arrays import BLOCK, Floats, blocks

_FEW = 4000  # Up to here a plain partition is quicker.


def ranked(chunks: Sequence[Floats], rank: int) -> float:
    """The (rank + 1)-th highest number in the flat arrays `chunks`, NaNs aside.

    It is NaN if there are not that many. A sample brackets the answer, and one pass collects the
    few numbers inside the bracket (Floyd and Rivest's method). The answer is always exact.
    """
    total = sum(chunk.size for chunk in chunks)
    if total <= _FEW:
        return _by_partition(np.concatenate(chunks), rank)
    low, high = _bracket(chunks, total, rank)
    while True:
        above, kept = 0, []
        for piece in _pieces(chunks):
            over = piece >= high
            above += int(np.count_nonzero(over))
            kept.append(piece.take(((piece > low) > over).nonzero()[0]))
        inside = np.concatenate(kept)
        if rank < above:
            if sum(np.count_nonzero(piece > high) for piece in _pieces(chunks)) <= rank:
                return high
            low, high = high, math.inf
        elif rank < above + inside.size or low == -math.inf:
            return _by_partition(inside, rank - above)
        elif sum(np.count_nonzero(piece >= low) for piece in _pieces(chunks)) > rank:
            return low
        else:
            low, high = -math.inf, low


def _pieces(chunks: Sequence[Floats]) -> Iterator[Floats]:
    return (chunk[block] for chunk in chunks for block in blocks(chunk.size, 4 * BLOCK))


def _by_partition(scratch: Floats, rank: int) -> float:
    if rank >= scratch.size:
        return math.nan
    np.negative(scratch, out=scratch).partition(rank)  # NaNs go last.
    return -float(scratch[rank])


def _bracket(chunks: Sequence[Floats], total: int, rank: int) -> tuple[float, float]:
    step = round(total ** (1 / 3))
    sample = np.concatenate([chunk[::step] for chunk in chunks])
    sample = np.sort(sample[~np.isnan(sample)])[::-1]
    margin = 2 * math.isqrt(sample.size) + 2  # Four standard errors or more.
    first, last = rank // step - margin, rank // step + margin
    return (
        float(sample[last]) if last < sample.size else -math.inf,
        float(sample[min(first, sample.size - 1)]) if first >= 0 and sample.size else math.inf,
    )
