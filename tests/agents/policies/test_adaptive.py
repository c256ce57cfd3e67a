import numpy as np
import pytest

from rcpsim.agents import Bidder, Schedule, Surplus, Uniform
from rcpsim.mechanisms import InputError, NoReserve


def test_a_schedule_repeats_and_counts_the_markets_stages(play):
    late = Bidder("b", Uniform(), Schedule([0.1, 0.2, 1.3]), enters=2)
    factors = play([late], NoReserve(), 5, auctions=10)["factor"]
    assert list(factors) == pytest.approx([np.nan, 0.2, 1.3, 0.1, 0.2], nan_ok=True)


def test_surplus_bids_a_share_of_what_is_above_the_reserve():
    bids = Surplus(0.25).bid(np.array([1.0, 2, 6, 8]), np.array([2.0, 2, 2, 0]))
    assert list(bids) == [1, 2, 3, 2]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Schedule([]), "factors needs more items"),
        (lambda: Schedule([1, -1]), "factors item 2"),
        (lambda: Surplus(2), "share must be less than or equal to 1"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
