import numpy as np
import pytest

from rcpsim.mechanisms import InputError
from rcpsim.scenarios import LogValues
from rcpsim.scenarios.logs import LogFormat
from rcpsim.scenarios.logs.values import read_once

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


def test_a_folder_or_several_files(write, tmp_path):
    files = [write(f"days/{day}.csv", f"auction,bid\n{day},{day}\n") for day in (1, 2)]
    for source in (files, tmp_path / "days"):
        assert set(LogValues(source).draw(50, np.random.default_rng(0))) == {1, 2}
    write("days/3.csv", "auction,bid\n3,3\n")
    assert LogValues(tmp_path / "days").draw(50, np.random.default_rng(0)).max() == 3


@pytest.mark.parametrize(
    ("column", "doubt"), [("timeToRespond", "fields of Prebid"), ("paid", "contradict its bids")]
)
def test_a_doubt_about_prices_stops_nothing(write, column, doubt):
    file = write("bids.csv", f"auction,bidder,bid,{column}\n1,a,1,90\n1,b,2,90\n")
    assert set(LogValues(file).draw(50, np.random.default_rng(0))) == {1, 2}
    assert doubt in read_once(file, LogFormat(), ()).doubts[0]


def test_faults(write, tmp_path):
    with pytest.raises(InputError, match=r"no bidder '070'\. Did you mean"):
        LogValues(write("bids.csv", LOG), bidder="070")
    with pytest.raises(InputError, match=r"gone\.csv"):
        LogValues(tmp_path / "gone.csv")
