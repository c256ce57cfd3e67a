import tomllib

import numpy as np
import pandas as pd
import pytest

from rcpsim.mechanisms import InputError
from rcpsim.scenarios.files.reading import load_scenario
from rcpsim.sim import run
from rcpsim.sim.frontends.log_api import scenario_from_log


@pytest.fixture
def convert(tmp_path):
    """The scenario of a log or a table, by way of a file."""

    def convert(log, **options):
        if isinstance(log, pd.DataFrame):
            log.to_csv(tmp_path / "bids.csv", index=False)
            log = tmp_path / "bids.csv"
        scenario_from_log(log, out=tmp_path / "market.toml", **options)
        return load_scenario(tmp_path / "market.toml")

    return convert


def rate(scenario):
    return sum(bidder.count * bidder.participation for bidder in scenario.bidders)


@pytest.mark.parametrize("named", [0, 2, 50])
def test_the_largest_are_named_and_bids_an_auction_match(root, convert, named):
    log = pd.read_csv(root / "examples/bids.csv").query("unit == 'banner'")
    auctions = log["auction"].nunique()
    wins = log.loc[log.groupby("auction")["bid"].idxmax(), "bidder"].value_counts()
    scenario = convert(root / "examples/bids.csv", where={"unit": "banner"}, bidders=named)
    singles = [bidder for bidder in scenario.bidders if bidder.name != "others"]
    assert {bidder.name for bidder in singles} == set(wins.index[:named])
    for bidder in singles:
        share = (log["bidder"] == bidder.name).sum() / auctions
        assert bidder.participation == pytest.approx(share, rel=1e-3)
    assert rate(scenario) == pytest.approx(len(log) / auctions, rel=1e-3)


def test_a_log_of_independent_bidders_is_reproduced(convert):
    bids = np.random.default_rng(0).random((4000, 3)) * [3000, 1000, 1000]
    log = pd.DataFrame(bids, columns=["ann", "bob", "cy"]).rename_axis("auction").reset_index()
    rows = run(convert(log, bidders=1), jobs=1).summary.set_index("kind")
    second = np.sort(bids)[:, 1]
    error = np.hypot(second.std() / 4000**0.5, rows.loc["no-reserve", "revenue_ci"] / 4.303)
    assert rows.loc["no-reserve", "revenue"] == pytest.approx(second.mean(), abs=4 * error)
    # The settings are on the log's scale: each sells some auctions and refuses some.
    assert rows.drop("no-reserve")["match_rate"].between(0.3, 0.95).all()


def test_any_name_survives(convert):
    names = ['say "hi"\\', "others-1", "007", "{x}\né"]
    rows = [
        (at, name, 9 if at == seat else 1) for at in range(4) for seat, name in enumerate(names)
    ]
    rows += [(at, f"small {at}{seat}", 0.5) for at in range(4) for seat in range(2)]
    scenario = convert(pd.DataFrame(rows, columns=["auction", "bidder", "bid"]))
    assert [bidder.name for bidder in scenario.bidders] == [*names, "others_"]
    assert rate(scenario) == 6


def test_a_log_with_no_bidders_is_one_pool_that_is_read_the_same_way(convert):
    log = pd.DataFrame({"lot": [1, 1, 2, 3], "offered": [1.0, 2.0, 3.0, 4.0]})
    scenario = convert(log, auction_column="lot", bid_column="offered")
    assert [bidder.name for bidder in scenario.bidders] == ["others"]
    assert rate(scenario) == pytest.approx(4 / 3, rel=1e-3)


def test_the_path_is_right_from_wherever_the_scenario_is_saved(write, tmp_path, monkeypatch):
    log = write("data/bids.csv", "auction,bidder,bid\n1,a,2\n1,b,1\n")
    monkeypatch.chdir(tmp_path)
    written = scenario_from_log("data/bids.csv", out="plans/new/market.toml")
    assert tomllib.loads(written)["bidders"][0]["values"]["file"] == "../../data/bids.csv"
    printed = write("elsewhere/market.toml", scenario_from_log("data/bids.csv"))
    for file in ("plans/new/market.toml", printed):
        assert load_scenario(file).bidders[0].values.file.samefile(log)


def test_a_table_in_memory_is_refused():
    with pytest.raises(InputError, match="save the bids to a file"):
        scenario_from_log(pd.DataFrame({"auction": [1], "bid": [1]}))
