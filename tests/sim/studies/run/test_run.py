from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rcpsim.agents import Bidder, Discrete, Lognormal, Shade, Uniform
from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Fixed, NoReserve, Quantile, RevenueMax
from rcpsim.scenarios import LogValues, Scenario, load_scenario
from rcpsim.sim import run

MIXED = Scenario(
    [
        Bidder("over", Lognormal(0, 0.5), Shade(1.2), participation=0.7),
        Bidder("ties", Discrete([0, 1, 2]), count=2),
    ],
    [DPRCP(1, 2, skip_rate=0.2), NoReserve(), SRCP(1, 2, window=2), RevenueMax(), Quantile(0.3)],
    stages=5,
    warmup=2,
    auctions=200,
    replications=4,
)


def errors(ci, replications, count=4.5):
    """`count` standard errors, from the half-width of a 95% t interval."""
    return count * ci / stats.t.ppf(0.975, replications - 1)


def test_two_uniform_bidders():
    bidders = [Bidder("b", Uniform(), count=2)]
    rows = run(Scenario(bidders, [NoReserve(), Fixed(0.5)], stages=3, replications=40)).summary
    assert (abs(rows["revenue"] - [1 / 3, 5 / 12]) < errors(rows["revenue_ci"], 40)).all()
    assert rows["revenue_ci"].max() < 0.002


@pytest.mark.parametrize("bidders", [1, 2])
def test_prices_and_revenue_agree_with_the_reference(reference, bidders):
    expected = reference["tradeoff"].query("bidders == @bidders").reset_index()
    kinds = {"dp-rcp": DPRCP, "srcp": SRCP}
    settings = [kinds[k](*rest) for k, *rest in expected[["kind", "lambda", "epsilon"]].to_numpy()]
    market = [Bidder("b", Lognormal(0, 0.5, max=2.5), count=bidders)]
    rows = run(Scenario(market, settings, stages=2, replications=30), jobs=1).summary
    x = np.linspace(0, 2.5, 20_001)
    highest = np.trapezoid(
        1 - (stats.lognorm(0.5).cdf(x) / stats.lognorm(0.5).cdf(2.5)) ** bidders, x
    )
    # Where the large-sample reserve is held at 0, a finite sample's can err only upward.
    interior = expected["price"] > 0
    for figure, target in (("price", "price"), ("revenue", "revenue_share_exact")):
        gap = abs(rows[figure] - expected[target] * (highest if figure == "revenue" else 1))
        assert (gap <= errors(rows[f"{figure}_ci"], 30) + 1e-5)[interior].all()
    assert (rows["price"] <= errors(rows["price_ci"], 30))[~interior].all()


def test_revenue_plus_utilities_is_welfare_in_every_stage():
    result = run(MIXED)
    keys = ["mechanism", "replication", "stage"]
    totals = result.bidders.groupby(keys, sort=False)[["utility", "spend", "win_rate"]].sum()
    stages = result.stages.set_index(keys)
    assert np.allclose(stages["revenue"] + totals["utility"], stages["welfare"], rtol=1e-12)
    assert np.allclose(totals[["spend", "win_rate"]], stages[["revenue", "match_rate"]], rtol=1e-12)


def test_only_the_seed_changes_a_settings_numbers():
    whole = run(MIXED).bidders
    assert whole.equals(run(MIXED).bidders)
    assert not whole.equals(run(MIXED, seed=1).bidders)
    other = run(replace(MIXED, mechanisms=[Clearing(2), *MIXED.mechanisms[::-1]])).bidders
    for label, rows in whole.groupby("mechanism"):
        same = other[other["mechanism"] == label]
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), same.reset_index(drop=True))
    assert (whole.groupby(["replication", "stage", "bidder"])["value"].nunique() == 1).all()


def test_intervals_are_scipys_over_the_stages_after_the_warmup():
    result = run(MIXED)
    means = result.stages.query("stage > 2").pivot_table("revenue", "replication", "mechanism")
    row = result.summary.set_index("mechanism").loc["revenue-max"]
    alone = stats.ttest_1samp(means["revenue-max"], 0).confidence_interval()
    paired = stats.ttest_rel(means["revenue-max"], means["no-reserve"]).confidence_interval()
    for (centre, width), interval in [
        (row[["revenue", "revenue_ci"]], alone),
        (row[["revenue_diff", "revenue_diff_ci"]], paired),
        (result.difference("revenue-max", "no-reserve"), paired),
    ]:
        assert (centre - width, centre + width) == pytest.approx(tuple(interval))


def test_one_replication_has_no_interval():
    result = run(replace(MIXED, replications=1))
    assert result.summary["revenue_ci"].isna().all()
    assert "can't tell" in result.headline


def test_the_xbox_bids(ebay_bids):
    values = LogValues(ebay_bids, where={"item": "Xbox game console"})
    settings = [NoReserve(), Clearing(2), DPRCP(2, 0.05), SRCP(2, 0.05)]
    result = run(Scenario([Bidder("b", values, count=8)], settings, stages=3, replications=20))
    table = pd.read_csv(ebay_bids).query("item == 'Xbox game console'")
    table["bidder"] = table["bidder"].fillna(table.index.to_series().astype(str))
    bids = np.sort(table.groupby(["auctionid", "bidder"])["bid"].max())
    second = np.diff(stats.beta(7, 2).cdf(np.linspace(0, 1, bids.size + 1))) @ bids
    rows = result.summary
    assert abs(rows["revenue"][0] - second) < errors(rows["revenue_ci"][0], 20)
    assert rows["price"][1] == pytest.approx(np.quantile(bids, 0.75), abs=1)
    assert rows["revenue"].nunique() == 4
    assert "1,245 bids in 149 auctions" in result.notes[0]


def test_truthful_bidders_at_first_price_pay_their_values_and_the_verdict_warns():
    mechanisms = [NoReserve(), NoReserve(pricing="first")]
    result = run(Scenario([Bidder("b", Uniform(), count=2)], mechanisms, stages=2, auctions=99))
    first = result.summary.iloc[1]
    assert first["revenue"] == pytest.approx(first["welfare"])
    assert np.isnan(first["revenue_exact"])
    assert "Truthful bids ('b') overstate first-price revenue" in result.headline


def test_learners_that_are_still_probing_are_named_in_the_verdict(root):
    scenario = load_scenario(root / "tests/cases/scenarios/still-probing.toml")
    assert "have not settled" in run(replace(scenario, replications=2, auctions=99)).headline
