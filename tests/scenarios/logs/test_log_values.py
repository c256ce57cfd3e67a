import numpy as np
import pytest

from rcpsim.mechanisms import InputError
from rcpsim.scenarios import LogValues

LOG = """\
auction,bidder,bid,item
1,007,1,pen
1,007,2,pen
1,7,3,pen
2,007,4,ink
2,,5,ink
"""


@pytest.mark.parametrize(
    ("given", "bids"),
    [
        ({}, {2, 3, 4, 5}),
        ({"bidder": "007"}, {2, 4}),
        ({"without": ["007"]}, {3, 5}),
        ({"where": {"item": "pen"}}, {2, 3}),
        ({"max": 4}, {2, 3, 4}),
    ],
)
def test_resamples_the_bids_that_count(write, given, bids):
    values = LogValues(write("bids.csv", LOG), **given)
    assert set(values.draw(500, np.random.default_rng(0))) == bids


def test_a_changed_file_is_read_again(write):
    LogValues(write("bids.csv", LOG))
    values = LogValues(write("bids.csv", LOG.replace("3,pen", "30,pen")), bidder=7)
    assert values.draw(1, np.random.default_rng(0)) == 30


def test_faults(write, tmp_path):
    with pytest.raises(InputError, match=r"no bidder '070'\. Did you mean"):
        LogValues(write("bids.csv", LOG), bidder="070")
    with pytest.raises(InputError, match=r"gone\.csv"):
        LogValues(tmp_path / "gone.csv")
