from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from hypothesis.extra.numpy import arrays

from rcpsim.mechanisms import (
    DPRCP,
    SRCP,
    Clearing,
    Fixed,
    InputError,
    Mechanism,
    PastBids,
    Quantile,
    RevenueMax,
)
from rcpsim.mechanisms.labels import label
from rcpsim.mechanisms.posting import PriceSetter

AMOUNTS = st.sampled_from([0.0, 0.5, 1.0, np.nan]) | st.floats(0, 3)
BIDS = arrays(float, st.tuples(st.integers(2, 9), st.integers(2, 4)), elements=AMOUNTS)
RNG = np.random.default_rng(0)


class Mean(Mechanism):
    def fit(self, bids, rng):
        return bids.amounts.mean() if bids.amounts.size else 0


def prices(mechanism, *fits):
    setter = PriceSetter(mechanism, [f"b-{n}" for n in range(fits[0].bidders)])
    for bids in fits:
        setter.learn(bids, RNG)
    return setter.price


@settings(max_examples=60)
@given(BIDS, st.sampled_from(["own", "rivals"]), st.floats(0, 1))
def test_a_personal_price_is_the_fit_on_those_bids_alone(bids, source, share):
    n = bids.shape[1]
    for mechanism in (Clearing(share * n), Quantile(share), RevenueMax(), Mean()):
        found = prices(mechanism.with_options(learn_from=source), PastBids(bids[:1], bids[1:]))
        for i in range(n):
            seen = bids[:, [i]] if source == "own" else np.delete(bids, i, axis=1)
            alone = Clearing(share * seen.shape[1]) if type(mechanism) is Clearing else mechanism
            assert found[i] == pytest.approx(alone.fit(PastBids(seen), RNG))


def test_no_bid_moves_its_bidders_own_reserve_even_with_noise():
    bids, found = RNG.random((500, 3)), []
    for factor in (1, 0.3):
        setter = PriceSetter(SRCP(1.5, 4, learn_from="rivals"), "abc")
        setter.learn(PastBids(bids * [factor, 1, 1]), np.random.default_rng(1))
        found.append(setter.price)
    assert found[0][0] == found[1][0]
    assert (found[0][1:] > found[1][1:]).all()


def test_rivals_bids_are_never_copied_for_a_built_in_mechanism(monkeypatch):
    monkeypatch.setattr(np, "delete", None)
    for mechanism in (Clearing(2), SRCP(2, 3), DPRCP(2, 3), Quantile(0.5), RevenueMax()):
        assert (
            prices(replace(mechanism, learn_from="rivals"), PastBids(RNG.random((9, 5)))).size == 5
        )


def test_with_nobody_to_learn_from_there_is_no_reserve():
    setter = PriceSetter(DPRCP(0.5, 1, learn_from="rivals"), ["alone"])
    setter.learn(PastBids([[1.0], [2.0]]), RNG)
    assert not setter.post(50, RNG, RNG).any()


def test_bidders_share_an_auctions_noise_and_skip():
    setter = PriceSetter(DPRCP(0, 50, learn_from="own", skip_rate=0.5), "ab")
    setter.learn(PastBids([[2.0, 5.0]]), RNG)
    first, second = setter.post(200, RNG, RNG)
    assert second - first == pytest.approx(3.0 * (first > 0))
    assert 60 < np.count_nonzero(first) < 140


def test_smoothing_mixes_the_new_fit_with_the_last_price():
    fits = [PastBids([[amount]]) for amount in (8.0, 4.0, 0.0)]
    assert prices(Mean().with_options(smoothing=0.75), *fits) == 0.75 * (0.75 * 8 + 0.25 * 4)


def test_a_smoothed_price_comes_down_to_a_common_bid_exactly():
    fits = [PastBids([[3.0]]), *[PastBids([[1.1]])] * 300]
    assert prices(Mean().with_options(smoothing=0.9), *fits) == 1.1


class Slow(Mean):
    def __init__(self, smoothing):
        self.smoothing = smoothing


@dataclass(frozen=True)
class SlowClearing(Clearing):
    smoothing: float = 0.5


def test_a_plug_ins_own_parameter_is_not_taken_for_the_option():
    fits = PastBids([[8.0]]), PastBids([[4.0]])
    assert prices(Slow(0.5), *fits) == prices(SlowClearing(0), *fits) == 4
    assert "smoothing=0.5" in label(Slow(0.5))
    assert Slow(0.5).with_options(smoothing=0.1).smoothing == 0.5


def test_a_fixed_price_by_name():
    fixed = Fixed({"a": 1, "b": 2, "b-2": 3})
    assert PriceSetter(fixed, ["a", "b-1", "b-2"]).price.tolist() == [1, 2, 3]
    assert label(fixed) == "fixed price=a:1,b:2,b-2:3"
    with pytest.raises(InputError, match="no bidder 'a'"):
        fixed._check_names(["aa", "b-1", "b-2"])
    with pytest.raises(InputError, match="none is given for 'c'"):
        fixed._check_names(["a", "b-1", "b-2", "c"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"smoothing": 1}, "smoothing must be less than 1"),
        ({"learn_from": "rival"}, "learn_from must be 'all', 'own' or 'rivals'"),
        ({"pricing": 1}, "pricing must be 'second' or 'first'"),
    ],
)
def test_bad_options(given, message):
    for make in (RevenueMax, Mean().with_options):
        with pytest.raises(InputError, match=message):
            make(**given)
