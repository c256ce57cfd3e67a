import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from rcpsim.mechanisms import DPRCP, SRCP, Clearing, InputError, PastBids, Quantile, RevenueMax
from rcpsim.mechanisms.labels import label

BIDS = arrays(
    float,
    st.tuples(st.integers(1, 12), st.integers(1, 4)),
    elements=st.integers(0, 24).map(lambda x: x / 8) | st.just(np.nan),
)


def rng():
    return np.random.default_rng(0)


@given(BIDS, st.integers(0, 16))
def test_clearing_price_is_the_least_minimiser_of_the_loss(bids, sixteenths):
    for lam in (0, bids.shape[1], bids.shape[1] * sixteenths / 16):
        prices = np.arange(0, 4, 1 / 16)  # Binary fractions, so the losses are exact.
        losses = [np.nansum(np.maximum(bids - p, 0)) + lam * len(bids) * p for p in prices]
        assert Clearing(lam).fit(PastBids(bids), rng()) == prices[np.argmin(losses)]


@pytest.mark.parametrize(
    ("lam", "auctions", "rank"), [(0.29, 100, 29), (1 / 3, 3, 1), (0.289, 100, 28)]
)
def test_lambda_means_what_was_written(lam, auctions, rank):
    bids = PastBids(np.arange(1.0, auctions + 1)[:, None])
    assert Clearing(lam).fit(bids, rng()) == auctions - rank


@given(BIDS)
def test_revenue_max_beats_every_other_reserve(bids):
    def revenue(reserve):
        ranked = [sorted(row[~np.isnan(row)], reverse=True) for row in bids]
        return sum(max([*row[1:2], reserve]) for row in ranked if row and row[0] >= reserve)

    best = RevenueMax().fit(PastBids(bids), rng())
    assert revenue(best) == max(map(revenue, np.arange(0, 4, 1 / 16)))


def test_quantile_leaves_out_auctions_without_a_bid():
    bids = PastBids([[1, 5], [np.nan, np.nan], [2, 0]], [[np.nan, 9]])
    assert [Quantile(q).fit(bids, rng()) for q in (0, 0.5, 1)] == [2, 5, 9]
    assert (bids.auctions, bids.matrix.shape) == (4, (4, 2))
    assert sorted(bids.amounts) == [0, 1, 2, 5, 9]
    assert list(bids.second) == [1, 0, 0]


NOISES = [
    ({"epsilon": 2}, stats.laplace(scale=0.5)),
    ({"epsilon": 2, "noise": "gaussian"}, stats.norm(scale=0.5)),
    ({"noise": stats.logistic(0.1, 0.3)}, stats.logistic(0.1, 0.3)),
    ({"epsilon": 4, "noise": stats.Uniform(a=-1, b=3)}, stats.uniform(-0.25, 1)),
]


@pytest.mark.parametrize(("given", "law"), NOISES)
def test_dp_rcp_adds_fresh_noise_to_each_reserve(given, law):
    reserves = DPRCP(1, **given).reserves(50.0, 20_000, rng())
    assert stats.kstest(reserves - 50, law.cdf).pvalue > 1e-4
    assert DPRCP(1, **given).reserves(0.0, 1000, rng()).min() == 0


@pytest.mark.parametrize(("given", "law"), NOISES)
def test_srcp_adds_fresh_noise_to_each_bid(given, law):
    size = 40_000
    price = SRCP(0.2, **given).fit(PastBids(np.full((size, 1), 50.0)), rng())
    assert law.sf(price - 50) == pytest.approx(0.2, abs=4 * 0.4 / np.sqrt(size))
    assert SRCP(0.9, **given).fit(PastBids(np.zeros((size, 1))), rng()) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Clearing(-1), "lambda must be greater than or equal to 0, got -1"),
        (lambda: Clearing(True), "lambda must be a number"),
        (lambda: SRCP(1, 0), "epsilon must be greater than 0"),
        (lambda: SRCP(1, np.nan), "epsilon must be a number"),
        (lambda: SRCP(1), "epsilon is missing"),
        (lambda: SRCP(1, 1, "gausian"), "Did you mean 'gaussian'"),
        (lambda: SRCP(1, 1, stats.norm(scale=-1)), "SciPy rejects"),
        (lambda: Quantile(0.5, window=1.5), "window must be a whole number"),
        (lambda: Quantile(0.5).with_options(skip_rate=2), "skip_rate must be less than or equal"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_labels_show_what_is_not_default():
    assert label(SRCP(0.8, np.inf)) == "srcp lambda=0.8 eps=inf"
    full = DPRCP(1, 2, "gaussian", skip_rate=0.1, window=3)
    assert label(full) == "dp-rcp lambda=1 eps=2 noise=gaussian skip=0.1 window=3"
