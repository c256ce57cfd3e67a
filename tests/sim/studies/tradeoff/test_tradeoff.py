from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from rcpsim.agents import Bidder, Discrete, Exponential, Shade, Uniform
from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Fixed, InputError, Mechanism, NoReserve
from rcpsim.scenarios import Scenario, load_scenario
from rcpsim.sim import tradeoff


def unequal(scale=1, **given):
    bidders = [Bidder("a", Uniform(0, 2 * scale)), Bidder("b", Exponential(scale))]
    return Scenario(bidders, [DPRCP(1, 2 / scale, skip_rate=0.2), SRCP(1, 2 / scale)], **given)


@pytest.mark.parametrize(("name", "bidders"), [("paper-one-bidder", 1), ("paper-two-bidders", 2)])
def test_every_row_of_the_reference(cli, reference, name, bidders):
    expected = reference["tradeoff"].query("bidders == @bidders").to_dict("records")
    rows = cli("tradeoff", name, "--exact", "--json", "--jobs", 1).json()
    assert len(rows) == 72
    for row, known in zip(rows, expected, strict=True):
        assert (row["kind"], row["lambda"]) == (known["kind"], known["lambda"])
        assert (row["epsilon"] or np.inf, row["revenue_share"]) == (known["epsilon"], None)
        for key in ("price", "revenue_share_exact"):
            assert row[key] == pytest.approx(known[key], abs=1e-5)
        for own in row["bidders"].values():
            assert own["ic_exact"] == pytest.approx(known["ic_exact"], abs=2e-4)
            assert own["ic_limit"] == pytest.approx(known["ic_limit"], abs=2e-4)


def test_intervals_cover_the_exact_values_about_95_times_in_100():
    # Settings share their draws, so each trial is one setting of the paper with a seed of its own.
    paper, covered = load_scenario("paper-two-bidders"), []
    for seed, mechanism in enumerate(paper.mechanisms):
        scenario = replace(paper, mechanisms=[mechanism], replications=4, auctions=2000)
        row = tradeoff(scenario, seed=seed).summary.iloc[0]
        if row["worst_ic_ci"] > 0:
            covered += [
                [
                    abs(row[x] - row[f"{x}_exact"]) <= row[f"{x}_ci"]
                    for x in ("revenue_share", "worst_ic")
                ]
            ]
    assert len(covered) > 55
    assert (np.sum(covered, axis=0) >= stats.binom.ppf(1e-3, len(covered), 0.95)).all()


def test_the_error_shrinks_as_the_square_root_of_the_auctions():
    def spread(auctions):
        result = tradeoff(unequal(auctions=auctions, replications=30))
        own = result.bidder_summary
        assert (abs(own["ic"] - own["ic_exact"]) < 2.2 * own["ic_ci"]).all()  # 4.5 errors.
        return own["ic_ci"].mean()

    # The log of a ratio of two spreads from 30 samples has a standard error of 0.19 or less.
    assert np.log(spread(400) / spread(10_000)) == pytest.approx(np.log(5), abs=3 * 0.19)


def test_the_scale_of_money_changes_nothing():
    small, large = (tradeoff(unequal(scale, auctions=500, replications=3)) for scale in (1, 1000))
    shares = ["revenue_share", "revenue_share_ci", "revenue_share_exact"]
    assert np.allclose(small.summary[shares], large.summary[shares], atol=1e-9)
    assert np.allclose(
        small.bidder_summary.iloc[:, 2:], large.bidder_summary.iloc[:, 2:], atol=1e-9
    )


def test_a_plug_in_is_simulated_and_has_no_exact_value():
    class HalfTheMean(Mechanism):
        def fit(self, bids, rng):
            return bids.amounts.mean() / 2

    # A lone bidder of value 4 pays 2 (1 +- alpha), so ic = 1 - 4 alpha / (2 alpha 4).
    result = tradeoff(
        Scenario([Bidder("b", Discrete([4]), Shade(0.3))], [HalfTheMean()], auctions=5)
    )
    assert (result.summary["revenue_share"][0], result.bidder_summary["ic"][0]) == pytest.approx(
        (0.5, 0.5)
    )
    assert result.bidder_summary[["ic_exact", "ic_limit"]].isna().all(axis=None)
    assert "ignores the policy of 'b'" in result.notes[0]
    assert "no exact value" in result.notes[1]


def test_pareto_marks():
    settings = [NoReserve(), Fixed(0.9), Clearing(1), Clearing(1.5), DPRCP(1, 0.5)]
    rows = tradeoff(Scenario([Bidder("b", Uniform(), count=2)], settings), exact=True).summary
    assert list(rows["pareto"]) == [True, False, True, True, False]


@pytest.mark.parametrize("alpha", [0, 1, -0.1, np.nan])
def test_bad_alpha(alpha):
    with pytest.raises(InputError, match="alpha must be"):
        tradeoff("quickstart", alpha=alpha)


def test_it_says_when_simulation_contradicts_the_exact_values():
    # Noise a hundred times the bids leaves a price learned from 500 auctions all over the place.
    settings = [SRCP(1, 0.01), Clearing(1.9)]
    result = tradeoff(
        Scenario([Bidder("b", Uniform(), count=2)], settings, auctions=500, replications=60)
    )
    assert "clearly off the large-sample values for 'srcp lambda=1 eps=0.01'." in result.notes[0]
    assert "but simulated" in result.headline
