import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from rcpsim.mechanisms.auction import Rivals, second_price

AMOUNTS = st.sampled_from([0.0, 0.5, 1.0, 2.0]) | st.floats(0, 3)
BIDS = arrays(float, st.tuples(st.integers(1, 5), st.just(12)), elements=AMOUNTS | st.just(np.nan))
RESERVES = arrays(float, 12, elements=AMOUNTS)


def one_auction(bids, reserve):
    """The rule as a plain loop would have it: who may win, and the price."""
    made = sorted((bid for bid in bids if not np.isnan(bid)), reverse=True)
    if not made or made[0] < reserve:
        return [], None
    return [i for i, bid in enumerate(bids) if bid == made[0]], max([*made[1:2], reserve])


@given(BIDS, RESERVES)
def test_equals_a_loop_over_auctions(bids, reserves):
    sales = second_price(bids, reserves, np.random.default_rng(0))
    for k, reserve in enumerate(reserves):
        winners, price = one_auction(bids[:, k], reserve)
        assert sales.winner[k] in (winners or [len(bids)])
        assert price is None or sales.price[k] == price


@given(BIDS, RESERVES)
def test_utility_against_rivals_equals_a_loop(bids, reserves):
    values, total = bids[0] * 1.5, 0.0
    for k, reserve in enumerate(reserves):
        winners, price = one_auction(bids[:, k], reserve)
        total += (values[k] - price) / len(winners) if 0 in winners else 0
    assert Rivals.of(bids, 0).utility(values, bids[0], reserves) == pytest.approx(total / 12)


@pytest.mark.parametrize(
    ("bids", "reserve", "price"), [([1.0, 0.2], 0.5, 0.5), ([1, 0], 0, 0), ([0], 0, 0), ([2], 2, 2)]
)
def test_prices(bids, reserve, price):
    sales = second_price(np.array([bids], float).T, np.array([reserve], float), None)
    assert (sales.winner[0], sales.price[0]) == (0, price)


@pytest.mark.parametrize("bids", [[5, 5, 3], [3, 5, 5, np.nan, 5]])
def test_ties_are_split_evenly(bids):
    size, top = 30_000, np.equal(bids, 5)
    block = np.repeat(np.array([bids], float).T, size, axis=1)
    sales = second_price(block, np.zeros(size), np.random.default_rng(0))
    shares = np.bincount(sales.winner, minlength=len(bids)) / size
    assert (sales.price == 5).all()
    assert not shares[~top].any()
    assert shares[top] == pytest.approx(1 / top.sum(), abs=4 * 0.5 / np.sqrt(size))
