import pytest

from rcpsim.agents import Bidder, Discrete, FactorLearner
from rcpsim.mechanisms import InputError, Quantile
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket, run


class Scripted(FactorLearner):
    def __init__(self, factors, delay=1, hold=2):
        self.factors, self.delay, self.hold, self.credited = list(factors), delay, hold, []

    def choose(self, rng):
        return self.factors.pop(0)

    def credit(self, factor, utility):
        self.credited.append((factor, utility))


def market_of(policy, window=1):
    """A value of 8, and a reserve at the highest bid of the window."""
    bidder = Bidder("b", Discrete([8]), policy)
    return AuctionMarket(Scenario([bidder], [Quantile(1, window=window)], auctions=1))


@pytest.mark.parametrize("window", [1, 3])
def test_only_stages_under_the_factors_own_reserve_are_credited(window):
    market = market_of(Scripted([0.75, 0.25, 0.25, 0.5], delay=window), window)
    for _ in range(3 * window + 4 * 2):  # A factor that is kept needs no second delay.
        market.step()
    assert market.bidders[0].policy.credited == [(0.75, 2), (0.25, 6), (0.25, 6), (0.5, 4)]


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Scripted([None]), "Scripted.choose returned None"),
        (Scripted([-1]), "Scripted.choose returned -1"),
        (Scripted([]), r"Scripted.choose raised IndexError \(test_own_learner.py"),
        (Scripted([1], hold=0), "hold must be greater than or equal to 1"),
    ],
)
def test_its_faults_are_named(policy, message):
    with pytest.raises(InputError, match=message):
        market_of(policy).step()


def test_the_example_shades_only_where_that_pays(root):
    fixed, srcp = run(root / "examples/custom_learner.toml", jobs=1).bidder_summary["factor"]
    assert srcp < 0.5 < 0.9 < fixed
