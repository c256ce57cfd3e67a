import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from rcpsim.sim.frontends.log_api import fit


@pytest.mark.parametrize("min_ic", [0.5, 0.9, 0.98])
def test_the_choice_is_the_best_that_meets_the_floor(as_log, market, min_ic):
    log = as_log(market(400))
    result = fit(log, min_ic=min_ic)
    [row], tried = result.summary.to_dict("records"), result.settings
    assert set(tried["kind"]) == {"no-reserve", "clearing", "dp-rcp", "srcp"}
    assert row["worst_ic"] >= min_ic

    # Every setting at every skip rate, with the sale held back and the margin asked of noise.
    def merit(rows):
        return rows["fitted_revenue"] - row["holdout_baseline"] - rows["price"] / 400

    posted = 1 - np.arange(101)[:, None] / 100
    allowed = 1 - posted * (1 - tried["worst_ic"].to_numpy()) >= min_ic
    best = (posted * merit(tried).to_numpy() * allowed).max()
    assert (merit(row) + row["skip_rate"] * row["price"] / 400) * 1.0100001 >= best

    epsilon = None if np.isnan(row["epsilon"]) else row["epsilon"]
    again = fit(
        log, kind=row["kind"], lam=row["lambda"], epsilon=epsilon, skip_rate=row["skip_rate"]
    )
    assert again.summary[["price", "worst_ic"]].iloc[0].tolist() == [row["price"], row["worst_ic"]]


def test_with_no_floor_it_finds_the_best_reserve_of_two_uniform_bidders(as_log):
    rows = fit(as_log(np.random.default_rng(0).random((20_000, 2))), min_ic=0).summary
    error = (rows["lift_high"] - rows["lift_low"]).item() / (2 * 1.96)
    assert rows["lift"].item() == pytest.approx(5 / 12 - 1 / 3, abs=4 * error)
    assert rows["verdict"].item() == "gain"


def test_no_reserve_is_chosen_where_every_top_bid_is_tied(as_log):
    bids = np.random.default_rng(0).random((50, 1)).repeat(2, axis=1)
    [row] = fit(as_log(bids)).summary.to_dict("records")
    assert (row["kind"], row["price"], row["worst_ic"], row["lift"]) == ("no-reserve", 0, 1, 0)


@settings(max_examples=10)
@given(
    st.lists(st.lists(st.integers(0, 6), min_size=2, max_size=2), min_size=1, max_size=8),
    st.sampled_from([0.3, 0.95, 1]),
)
def test_the_floor_holds_on_any_small_log(as_log, bids, min_ic):
    [row] = fit(as_log(bids), min_ic=min_ic).summary.to_dict("records")
    assert row["worst_ic"] >= min_ic or not np.any(bids)
    assert row["fitted_revenue"] >= row["holdout_baseline"]


def test_the_unit_of_money_changes_nothing(as_log, market):
    small, large = (fit(as_log(market(200) * unit)).summary.iloc[0] for unit in (1e-6, 1e9))
    assert (small["kind"], small["lambda"]) == (large["kind"], large["lambda"])
    assert small["worst_ic"] == pytest.approx(large["worst_ic"])
    for name in ("price", "holdout_revenue", "lift_low"):
        assert small[name] * 1e15 == pytest.approx(large[name])


def test_a_segment_is_fitted_as_it_would_be_alone_and_on_any_worker(as_log, market):
    log = as_log(market(120)).assign(unit=lambda log: np.where(log["auction"] % 2, "a", "b"))
    alone = [fit(part, by="unit", jobs=1).summary for _, part in log.groupby("unit")]
    together = fit(log, by="unit", jobs=2).summary
    pd.testing.assert_frame_equal(together, pd.concat(alone, ignore_index=True), check_exact=True)
