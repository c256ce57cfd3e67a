import numpy as np
import pytest

from rcpsim.agents import Bidder, Pacing, Schedule, Surplus, Uniform
from rcpsim.mechanisms import Fixed, InputError, NoReserve
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket


def played(bidder, mechanism, stages, auctions):
    """The rows of a bidder whose truthful rival has values uniform on [0, 1]."""
    scenario = Scenario([bidder, Bidder("rival", Uniform())], [mechanism], auctions=auctions)
    market = AuctionMarket(scenario)
    for _ in range(stages):
        market.step()
    return market.datacollector.get_table_dataframe("bidders").iloc[::2]


def test_a_schedule_repeats_and_counts_the_markets_stages():
    late = Bidder("b", Uniform(), Schedule([0.1, 0.2, 1.3]), enters=2)
    factors = played(late, NoReserve(), 5, 10)["factor"]
    assert list(factors) == pytest.approx([np.nan, 0.2, 1.3, 0.1, 0.2], nan_ok=True)


def test_surplus_bids_a_share_of_what_is_above_the_reserve():
    bids = Surplus(0.25).bid(np.array([1.0, 2, 6, 8]), np.array([2.0, 2, 2, 0]))
    assert list(bids) == [1, 2, 3, 2]


@pytest.mark.parametrize("target", [0.002, 0.06])
def test_pacing_finds_the_factor_that_spends_its_target(target):
    # A factor a spends E[(a v)^2] / 2 = a^2 / 6.
    rows = played(Bidder("b", Uniform(), Pacing(target)), NoReserve(), 200, 5000).iloc[100:]
    error = rows["spend"].std() / len(rows) ** 0.5
    assert rows["spend"].mean() == pytest.approx(target, abs=4 * error)
    assert rows["factor"].mean() == pytest.approx((6 * target) ** 0.5, rel=2 * error / target)


def test_pacing_is_not_biased_by_a_noisy_spend():
    rows = played(Bidder("b", Uniform(), Pacing(0.03, rate=0.05)), NoReserve(), 1500, 5).iloc[200:]
    assert rows["spend"].mean() == pytest.approx(0.03, abs=4 * rows["spend"].sem())


def test_pacing_that_cannot_spend_its_target_stays_truthful():
    rows = played(Bidder("b", Uniform(), Pacing(5)), Fixed(0.5), 10, 100)
    assert set(rows["factor"]) == {1}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Schedule([]), "factors needs more items"),
        (lambda: Schedule([1, -1]), "factors item 2"),
        (lambda: Pacing(0), "target must be greater than 0"),
        (lambda: Pacing(1, low=1), r"low \(1\) must be less than high"),
        (lambda: Surplus(2), "share must be less than or equal to 1"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
