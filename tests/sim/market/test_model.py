import gc
import pickle
import weakref

import numpy as np
import pytest

from rcpsim.agents import Bidder, Discrete, Lognormal, Policy, Shade, Uniform, Values
from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Fixed, Mechanism, NoReserve
from rcpsim.mechanisms.support.arrays import BLOCK
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket


class Spy(Policy):
    """Bids 0.9 of its value and keeps everything that it is shown, without copying."""

    def __init__(self):
        self.values, self.reserves, self.feedback = [], [], []

    def bid(self, values, reserves):
        self.values.append(values)
        self.reserves.append(reserves)
        return 0.9 * values

    def learn(self, feedback):
        self.feedback.append(feedback)


class InformedSpy(Spy):
    informed = True


def played(bidders, mechanism, stages, **given):
    market = AuctionMarket(Scenario(bidders, [mechanism], **given))
    for _ in range(stages):
        market.step()
    return market


def test_a_stage_of_several_blocks_equals_a_loop_over_auctions():
    size = BLOCK + 700
    market = played([Bidder("b", Lognormal(), Spy(), count=3)], DPRCP(1, 2), 2, auctions=size)
    values = np.array([np.concatenate(bidder.policy.values[2:]) for bidder in market.bidders]).T
    reserves = np.concatenate(market.bidders[0].policy.reserves[2:])
    wins, spend, worth = np.zeros((3, 3))
    for row, reserve in zip(values.tolist(), reserves, strict=True):
        *_, second, first = sorted(row)
        if 0.9 * first >= reserve:
            winner = row.index(first)
            wins[winner] += 1 / size
            spend[winner] += max(0.9 * second, reserve) / size
            worth[winner] += first / size
    logged = market.datacollector.get_table_dataframe("bidders").query("stage == 2")
    assert (
        pytest.approx(np.array([wins, spend, worth - spend, [0.9] * 3]))
        == logged[["win_rate", "spend", "utility", "factor"]].to_numpy().T
    )
    last = market.datacollector.get_model_vars_dataframe().iloc[-1]
    assert list(last[["reserve", "revenue", "welfare", "match_rate"]]) == pytest.approx(
        [reserves.mean(), spend.sum(), worth.sum(), wins.sum()]
    )


def test_only_fixed_posts_a_reserve_in_stage_one():
    bidders = [Bidder("b", Uniform())]
    reserves = [played(bidders, m, 1).record.reserve for m in (DPRCP(0.5, 1), Fixed(0.5))]
    assert reserves == [0, 0.5]


def test_the_seller_sees_the_bids_of_the_last_window_stages():
    class Total(Mechanism):
        def fit(self, bids, rng):
            return bids.amounts.sum()

    bidder = Bidder("b", Discrete([2]), Shade(0.5), scale={2: 10, 3: 100, 4: 1000})
    market = played([bidder], Total().with_options(window=2), 5, auctions=1)
    assert market.datacollector.model_vars["price"] == [0, 1, 11, 110, 1100]


def test_only_an_informed_policy_sees_the_market():
    bidders = [Bidder("a", Uniform(), Spy()), Bidder("b", Uniform(), InformedSpy())]
    market = played(bidders, Clearing(1), 2, auctions=9)
    blind, informed = (bidder.policy for bidder in market.bidders)
    view = informed.feedback[0].market
    assert blind.feedback[0].market is None
    assert (view.bids.matrix[:, 1 - view.column] == 0.9 * blind.values[0]).all()
    assert view.mechanism == market.seller.mechanism


def test_an_informed_policy_cannot_change_the_sellers_mechanism():
    class Counting(Mechanism):
        fits = 0

        def fit(self, bids, rng):
            self.fits += 1
            return self.fits

    class Meddler(InformedSpy):
        def learn(self, feedback):
            feedback.market.mechanism.fit(feedback.market.bids, None)

    assert played([Bidder("b", Uniform(), Meddler())], Counting(), 4).record.price == 3


def test_bids_that_a_plug_in_keeps_are_never_overwritten():
    class Keeper(Mechanism):
        def __init__(self):
            self.kept = []

        def fit(self, bids, rng):
            self.kept.append(bids.matrix)
            return 0

    bidder = Bidder("b", Discrete([1]), scale={2: 2, 3: 3, 4: 4})
    kept = played([bidder], Keeper(), 4).seller.mechanism.kept
    assert [bids.max() for bids in kept] == [1, 2, 3]


def test_entering_leaving_and_taking_part():
    size = 20_000
    late = Bidder("late", Discrete([3]), Spy(), enters=2, leaves=4, participation=0.25)
    market = played([Bidder("b", Discrete([1])), late], NoReserve(), 4, auctions=size)
    logged = market.datacollector.get_table_dataframe("bidders").query("bidder == 'late'")
    assert list(logged["win_rate"]) == pytest.approx([0, 0.25, 0.25, 0], abs=4 * 0.44 / size**0.5)
    assert list(logged["win_rate"]) == market.datacollector.model_vars["revenue"]
    assert list(logged["factor"].isna()) == [True, False, False, True]
    assert [feedback.stage for feedback in market.bidders[1].policy.feedback] == [2, 3]


def test_an_empty_market_sells_nothing():
    market = played([Bidder("b", Uniform(), participation=0)], SRCP(0.5, 1), 2)
    assert set(market.record) == {0}


def test_skip_rate_leaves_the_other_reserves_alone():
    size, bidders = 10_000, [Bidder("b", Uniform(9, 10), Spy())]
    plain, skipping = (
        played(bidders, DPRCP(0.5, 9, skip_rate=rate), 2, auctions=size)
        .bidders[0]
        .policy.reserves[1]
        for rate in (0, 0.3)
    )
    assert (skipping == 0).mean() == pytest.approx(0.3, abs=4 * 0.46 / size**0.5)
    assert (skipping == plain)[skipping > 0].all()


def test_each_bidder_has_its_own_copy_of_a_plug_in():
    class Counter(Values):
        calls = 0

        def draw(self, size, rng):
            self.calls += 1
            return np.full(size, self.calls)

    bidders = [Bidder("b", Counter(), count=2)]
    assert [played(bidders, NoReserve(), 3, auctions=4).record.revenue for _ in "ab"] == [3, 3]


def test_a_pickled_market_goes_on_identically():
    market = played([Bidder("b", Lognormal(max=3), count=2)], SRCP(1, 2, window=2), 3, auctions=99)
    twin = pickle.loads(pickle.dumps(market))
    for each in (market, twin, market, twin):
        each.step()
    assert twin.datacollector.model_vars == market.datacollector.model_vars
    assert twin.stage == 5


def test_a_finished_market_is_freed():
    market = weakref.ref(played([Bidder("b", Uniform())], NoReserve(), 1))
    gc.collect()
    assert market() is None
