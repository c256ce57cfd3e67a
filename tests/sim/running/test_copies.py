import copy
import pickle
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rcpsim.agents import Bidder, Policy, SciPyValues, Uniform, Values
from rcpsim.mechanisms import DPRCP, InputError, Mechanism, NoReserve
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket, run


class Own(Values):
    def __init__(self, law):
        self.law = law

    def draw(self, size, rng):
        return np.abs(self.law.sample(size, rng=rng))


def normals():
    normal = stats.Normal(mu=10, sigma=2)
    return Scenario(
        [
            Bidder("plain", SciPyValues(normal, min=0)),
            Bidder("mixed", SciPyValues(stats.Mixture([normal, 2 * normal]), min=0)),
            Bidder("own", Own(normal)),
        ],
        [DPRCP(1, 1, stats.Normal(mu=1, sigma=3))],
        stages=2,
        warmup=0,
        auctions=400,
        replications=2,
    )


def test_scipys_normal_keeps_its_parameters_in_every_copy():
    market = AuctionMarket(normals())
    twins = [pickle.loads(pickle.dumps(market)), copy.deepcopy(market)]
    for each in (market, *twins):
        each.step()
        each.step()
        values = [bidder.feedback.value for bidder in each.bidders]
        assert values == pytest.approx([10, 15, 10], abs=4 * 6 / 400**0.5)
        assert each.record == market.record


@pytest.mark.slow
def test_workers_draw_the_same_normals():
    scenario = normals()
    assert run(scenario, jobs=2).to_json() == run(scenario, jobs=1).to_json()


class Forgetful:
    scale = 1.0

    def __init__(self):
        self.scale = 2.0

    def __getstate__(self):
        return {}


class ForgetfulValues(Forgetful, Values):
    def draw(self, size, rng):
        return self.scale * rng.random(size)


class ForgetfulPolicy(Forgetful, Policy):
    def bid(self, values, reserves):
        return values / self.scale


class HoldsForgetful(Mechanism):
    def __init__(self):
        self.parts = [Forgetful()]

    def fit(self, bids, rng):
        return self.parts[0].scale


class LostOnTheWay(ForgetfulValues):
    def __deepcopy__(self, memo):
        return LostOnTheWay()


class Careful(Values):
    """It counts its draws, and leaves a lock out of its copies."""

    def __init__(self):
        self.lock, self.drawn = threading.Lock(), 0

    def __reduce__(self):
        return Careful, (), {"drawn": self.drawn}

    def draw(self, size, rng):
        self.drawn += 1
        return np.full(size, self.drawn)


def market(values=None, policy=None, mechanism=None):
    bidder = Bidder("b", values or Uniform(), count=2)
    bidder = replace(bidder, policy=policy) if policy else bidder
    return Scenario([bidder], [mechanism or NoReserve()], stages=2, auctions=9, replications=2)


@pytest.mark.parametrize(
    "part",
    [{"values": ForgetfulValues()}, {"policy": ForgetfulPolicy()}, {"mechanism": HoldsForgetful()}],
)
def test_a_copy_that_behaves_otherwise_is_refused(part):
    with pytest.raises(InputError, match=r"Forgetful.*its copy gives other numbers"):
        run(market(**part), jobs=1)


@pytest.mark.slow
def test_a_worker_refuses_what_changed_on_the_way():
    assert len(run(market(LostOnTheWay()), jobs=1).summary) == 1
    with pytest.raises(InputError, match="LostOnTheWay can't be sent to a worker"):
        run(market(LostOnTheWay()), jobs=2)


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_trying_a_faithful_copy_leaves_no_trace(jobs):
    assert list(run(market(Careful()), jobs=jobs).stages["revenue"]) == [1, 2, 1, 2]
