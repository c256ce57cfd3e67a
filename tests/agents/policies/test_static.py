import numpy as np
import pytest

from rcpsim.agents import Curve, Shade
from rcpsim.mechanisms import InputError

VALUES = np.array([0, 1, 1.5, 2.5, 3.5, 9])


def test_shade_may_overbid():
    assert list(Shade(2).bid(VALUES, VALUES * 0)) == [0, 2, 3, 5, 7, 18]


def test_curve_joins_its_points_and_is_flat_beyond():
    curve = Curve([(1, 0.5), (2, 1.5), (3, 1.5), (4, 3.5)])
    assert list(curve.bid(VALUES, VALUES * 0)) == [0.5, 0.5, 1, 1.5, 2.5, 3.5]


@pytest.mark.parametrize("points", [[(0, 1), (1, 0.5)], [(1, 0), (1, 1)], [(0, 0)], [(0, 0), (1,)]])
def test_bad_curves(points):
    with pytest.raises(InputError, match="points"):
        Curve(points)
