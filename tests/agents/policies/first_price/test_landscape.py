import numpy as np
import pytest

from rcpsim.agents import Bidder, Landscape, Shade, Uniform
from rcpsim.mechanisms import DPRCP, Clearing, Fixed
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket

slow = pytest.mark.slow


def played(bidders, mechanism, stages, auctions=2000):
    market = AuctionMarket(Scenario(bidders, [mechanism], auctions=auctions))
    return market, np.array([market.step() or market.record.revenue for _ in range(stages)])


@pytest.mark.parametrize(
    ("high", "reserve", "revenue"),
    [(1, 0, 1 / 3), (1, 0.5, 5 / 12), pytest.param(2, 0, 0.459005, marks=slow)],
)
def test_two_of_them_settle_within_3_percent_of_the_equilibrium(high, reserve, revenue):
    bidders = [Bidder("a", Uniform(), Landscape()), Bidder("b", Uniform(0, high), Landscape())]
    _, earned = played(bidders, Fixed(reserve, pricing="first"), 60)
    assert earned[Landscape().stages_to_settle(1) :].mean() == pytest.approx(revenue, rel=0.03)


@pytest.mark.parametrize("base", [0, 100])
def test_it_best_responds_to_a_fixed_rival_at_each_auctions_reserve(base):
    # Against a truthful uniform rival the best bid is halfway up its range, or the reserve.
    values = Uniform(base, base + 1)
    bidders = [Bidder("b", values, Landscape()), Bidder("rival", values)]
    market, _ = played(bidders, DPRCP(2, 3, pricing="first"), 20)
    rng = np.random.default_rng(0)
    own, reserves = rng.uniform(base, base + 1, 2000), rng.uniform(0, 0.6, 2000)

    def utility(bids):
        return ((own - bids) * (bids - base) * (bids >= reserves) * (own >= reserves)).mean()

    best = utility(np.maximum((own + base) / 2, reserves))
    assert utility(market.bidders[0].policy.bid(own, reserves)) > 0.97 * best


def test_alone_it_bids_barely_over_the_reserve(play):
    own = play([Bidder("b", Uniform(1, 2), Landscape())], Fixed(1, pricing="first"), 3)
    assert 1 < own["spend"][-1] < 1.02


def test_it_is_truthful_at_second_price(play):
    bidders = [Bidder("b", Uniform(), Landscape()), Bidder("rival", Uniform(), Shade(0.5))]
    assert set(play(bidders, Clearing(1), 4, auctions=50)["factor"]) == {1}
