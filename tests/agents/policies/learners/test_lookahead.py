import numpy as np
import pytest

from rcpsim.agents import Bidder, Discrete, Lognormal, Lookahead, Uniform
from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Mechanism, NoReserve, RevenueMax
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket

RESOLUTION = 0.9 / 9 / 16  # The finest step of the search.


class Mean(Mechanism):
    """The mean bid, smoothed over the stages."""

    def __init__(self, rate=1.0):
        self.rate, self.price, self.fits = rate, 0.0, 0

    def fit(self, bids, rng):
        self.fits += 1
        self.price += self.rate * (bids.amounts.mean() - self.price)
        return self.price


@pytest.mark.parametrize(
    ("policy", "mechanism"),
    [(Lookahead(0), RevenueMax()), (Lookahead(), NoReserve()), (Lookahead(high=1.7), NoReserve())],
)
def test_it_is_exactly_truthful_without_patience_or_without_a_reserve(play, policy, mechanism):
    bidders = [Bidder("b", Lognormal(), policy), Bidder("rival", Discrete([1, 2]))]
    assert set(play(bidders, mechanism, 6, auctions=50)["factor"]) == {1}


@pytest.mark.parametrize("patience", [0.3, 1])
def test_its_choice_is_the_best_by_the_value_formula(patience):
    class Recording(Lookahead):
        def learn(self, feedback):
            self.bids = feedback.market.bids.matrix
            super().learn(feedback)

    bidders = [Bidder("rival", Uniform()), Bidder("b", Uniform(), Recording(patience))]
    market = AuctionMarket(Scenario(bidders, [Mean()], auctions=40_000))
    market.step()
    rival, values = market.bidders[1].policy.bids.T
    market.step()

    def worth(a):
        old, new = (np.maximum(rival, (rival + f * values).mean() / 2) for f in (1, a))
        now, later = (((values - price) * (a * values >= price)).mean() for price in (old, new))
        return (1 - patience) * now + patience * later

    worths = [worth(a) for a in np.linspace(0.1, 1, 145)]
    assert worth(market.bidders[1].feedback.factor) - worth(1) > 0.95 * (max(worths) - worth(1))


@pytest.mark.parametrize("mechanism", [DPRCP(0.8, 3.2), SRCP(0.4, 0.8)])
def test_half_patience_gives_the_reference_response_and_equilibrium(play, reference, mechanism):
    row = reference["strategic"].query("bidders == 1 and kind == @mechanism.kind and patience < 1")
    bidders = [Bidder("b", Lognormal(0, 0.5, max=2.5), Lookahead(0.5))]
    runs = np.array([play(bidders, mechanism, 6, seed=seed)["factor"] for seed in range(8)])
    for stage, figure in ((2, "best_response"), (6, "equilibrium_factor")):
        factors = runs[:, stage - 1]
        error = factors.std(ddof=1) / 8**0.5
        assert factors.mean() == pytest.approx(row[figure].item(), abs=0.005 + 4 * error)


def test_two_of_them_reach_the_reference_equilibrium(play, reference):
    rows = reference["strategic"].query("bidders == 2 and kind == 'clearing' and patience == 1")
    pair = Bidder("b", Lognormal(0, 0.5, max=2.5), Lookahead(every=1), count=2)
    factors = play([pair], Clearing(0.8), 40)["factor"][10:]
    expected = rows[rows["lambda"] == 0.8]["equilibrium_factor"].item()
    assert factors.mean() == pytest.approx(expected, abs=0.005 + 4 * factors.std() / 30**0.5)


@pytest.mark.parametrize("rate", [1, 0.2])
def test_it_sees_through_a_mechanisms_memory(rate):
    # Alone, once the mean has settled, every factor wins the same auctions: the lowest is best.
    # Counting one fit only, a low factor would fall under the price and win nothing.
    bidder = Bidder("b", Uniform(0.5, 1.5), Lookahead())
    market = AuctionMarket(Scenario([bidder], [Mean(rate)]))
    for _ in range(40):
        market.step()
    assert market.bidders[0].feedback.factor == pytest.approx(0.1, abs=RESOLUTION)
    assert market.seller.mechanism.fits == 39


def test_skipped_reserves_count(play):
    bidders = [Bidder("b", Uniform(), Lookahead()), Bidder("rival", Uniform())]
    assert set(play(bidders, Clearing(0.5, skip_rate=1), 3)["factor"]) == {1}


def test_it_answers_a_change_in_the_next_stage(play):
    own = Bidder("b", Uniform(), Lookahead(), participation=0.7, enters=3)
    factors = play([own, Bidder("rival", Uniform(), leaves=16)], Clearing(0.4), 17)["factor"]
    assert factors[15] > 0.6
    assert factors[16] == pytest.approx(0.1)
