"""Grids, and reading a table between their points."""

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats, Ints


def crowded_at_ends(size: int, reach: float) -> Floats:
    """Rising shares from about exp(-reach) to as near 1, closest together at the ends."""
    stretch = np.arcsinh(reach / 2)
    odds: Floats = np.exp(2 * np.sinh(np.linspace(-stretch, stretch, size)))
    return odds / (1 + odds)


def cell_of(points: Floats, grid: Floats) -> tuple[Ints, Floats]:
    """The cell of `grid` that holds each point, and how far along it the point is."""
    place = np.interp(points, grid, np.arange(grid.size))
    cell = np.minimum(place.astype(np.intp), grid.size - 2)
    return cell, place - cell


def between(table: Floats, rows: tuple[Ints, Floats], columns: tuple[Ints, Floats]) -> Floats:
    """Bilinear interpolation in those cells of the table."""
    (row, down), (column, right) = rows, columns
    flat, width = table.ravel(), table.shape[1]
    corner = row * width + column
    low, high = (
        (1 - right) * flat.take(at) + right * flat.take(at + 1) for at in (corner, corner + width)
    )
    return np.asarray((1 - down) * low + down * high)
