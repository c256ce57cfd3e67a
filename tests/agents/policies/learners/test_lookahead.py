import numpy as np
import pytest

from rcpsim.agents import Bidder, Discrete, Lognormal, Lookahead, Uniform
from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Mechanism, NoReserve, Quantile, RevenueMax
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


class Recording(Lookahead):
    def learn(self, feedback):
        self.bids = feedback.market.bids.matrix
        super().learn(feedback)


def first_response(policy, mechanism, auctions=20_000, rival=Uniform(), **keys):  # noqa: B008
    """The rival's bids and its own values in stage 1, and the factor that it then chooses."""
    bidders = [Bidder("rival", rival), Bidder("b", Uniform(), policy, **keys)]
    market = AuctionMarket(Scenario(bidders, [mechanism], auctions=auctions))
    market.step()
    return *market.bidders[1].policy.bids.T, market.bidders[1].policy._factor


def assert_best(worth, factor, factors=np.linspace(0.1, 1, 91)):  # noqa: B008
    best = max(map(worth, factors))
    assert worth(factor) - worth(1) > 0.95 * (best - worth(1)) > 0


@pytest.mark.parametrize(
    ("mechanism", "moved"),
    [
        (Mean(), lambda t: t > 0),
        (Mean().with_options(window=5), lambda t: np.minimum(t, 5) / 5),
        (Mean().with_options(smoothing=0.7), lambda t: 1 - 0.7**t),
        (Mean(0.3), lambda t: 1 - 0.7**t),
    ],
    ids=["no memory", "window", "smoothing", "a plug-in's own"],
)
def test_its_choice_is_the_best_by_the_value_formula(mechanism, moved):
    rival, values, factor = first_response(Recording(0.6), mechanism, 10_000)
    stages = np.arange(12)
    weights = np.append(0.4 * 0.6 ** stages[:-1], 0.6**11)

    def worth(a):
        prices = (rival.mean() + (1 + (a - 1) * moved(stages)) * values.mean()) / 2
        to_win = np.maximum(rival, prices[:, None])
        return weights @ ((values - to_win) * (a * values >= to_win)).mean(axis=1)

    assert_best(worth, factor, np.linspace(0.6, 1, 41))


@pytest.mark.parametrize(("patience", "expected"), [(0.5, 0.985), (0.9, 0.912)])
def test_a_long_window_makes_it_shade_less(patience, expected):
    # The large-sample equilibrium of two uniform bidders, to the resolution of its search.
    pair = Bidder("b", Uniform(), Lookahead(patience, every=1), count=2)
    market = AuctionMarket(Scenario([pair], [Clearing(1, window=10)], auctions=5000))
    factors = [market.step() or market.bidders[0].feedback.factor for _ in range(60)]
    assert np.mean(factors[20:]) == pytest.approx(expected, abs=2 * RESOLUTION)


@pytest.mark.parametrize("rule", ["lazy", "eager"])
def test_it_games_a_reserve_learned_from_its_own_bids(rule):
    mechanism = Mean().with_options(learn_from="own", reserve_rule=rule)
    rival, values, factor = first_response(Recording(), mechanism)
    rival = rival * (rival >= rival.mean()) if rule == "eager" else rival

    def worth(a):
        to_win = np.maximum(rival, a * values.mean())
        return ((values - to_win) * (a * values >= to_win)).mean()

    assert_best(worth, factor)


def test_eager_reserves_learned_from_rivals_make_it_overbid():
    mechanism = Quantile(0.5, learn_from="rivals", reserve_rule="eager")
    assert first_response(Recording(high=2), mechanism)[2] > 1.1


@pytest.mark.parametrize("patience", [0, 1])
def test_at_first_price_it_shades_as_the_rivals_bids_require(patience):
    rival, values, factor = first_response(Recording(patience), NoReserve(pricing="first"))
    assert_best(lambda a: ((1 - a) * values * (a * values > rival)).mean(), factor)


@pytest.mark.parametrize("patience", [0, 1])
def test_it_makes_a_budget_last(patience):
    # The factor sqrt(6 budget) spends it. A stage's spend errs by 1.4%, and the factor by half.
    factor = first_response(Recording(patience), NoReserve(), budget=0.06)[2]
    assert factor == pytest.approx(0.6, abs=RESOLUTION + 4 * 0.6 * 0.007)


def test_it_replays_a_mechanism_that_reads_payments():
    class Paid(Mechanism):
        def fit(self, bids, rng):
            return float(bids.payments.mean())

    rival, values, factor = first_response(Recording(), Paid(), 5000)

    def worth(a, price=0.0):
        high, low = np.maximum(rival, a * values), np.minimum(rival, a * values)
        for _ in range(15):
            price = (np.maximum(low, price) * (high >= price)).mean()
        to_win = np.maximum(rival, price)
        return ((values - to_win) * (a * values >= to_win)).mean()

    assert_best(worth, factor, np.linspace(0.5, 1, 51))
