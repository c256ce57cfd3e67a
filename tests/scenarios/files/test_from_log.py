import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rcpsim.agents import Bidder, Shade
from rcpsim.mechanisms import InputError, NoReserve
from rcpsim.scenarios import LogValues, Scenario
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


def no_reserve(scenario, **changes):
    scenario = replace(
        scenario, mechanisms=[NoReserve()], **{"stages": 3, "replications": 10} | changes
    )
    return run(scenario, jobs=1)


def assert_earns(scenario, revenue):
    row = no_reserve(scenario).summary.iloc[0]
    assert row["revenue"] == pytest.approx(revenue, abs=2 * row["revenue_ci"])  # 4.5 errors.


@pytest.mark.parametrize("named", [0, 2, 50])
def test_the_largest_are_named_and_every_auction_stays_whole(root, convert, named):
    log = pd.read_csv(root / "examples/bids.csv").query("unit == 'banner'")
    wins = log.loc[log.groupby("auction")["bid"].idxmax(), "bidder"].value_counts()
    scenario = convert(root / "examples/bids.csv", where={"unit": "banner"}, bidders=named)
    assert {bidder.name for bidder in scenario.bidders} == set(wins.index[:named])
    table = pd.DataFrame(scenario.logged_bids)
    for bidder in scenario.bidders:
        assert (
            table[bidder.name].dropna().tolist()
            == log["bid"][log["bidder"] == bidder.name].tolist()
        )
    logged = [sorted(bids) for _, bids in log.groupby("auction", sort=False)["bid"]]
    assert [sorted(row[~np.isnan(row)]) for row in table.to_numpy()] == logged


def test_a_log_of_items_that_differ_earns_what_it_did(root, convert):
    assert_earns(convert(root / "tests/cases/logs/common-item-value.csv"), 32.38)


def test_the_settings_are_on_the_logs_scale(convert):
    bids = np.random.default_rng(0).random((4000, 3)) * [3000, 1000, 1000]
    log = pd.DataFrame(bids, columns=["ann", "bob", "cy"]).rename_axis("auction").reset_index()
    rows = run(replace(convert(log, bidders=1), stages=2), jobs=1).summary.set_index("kind")
    assert rows.drop("no-reserve")["match_rate"].between(0.3, 0.95).all()


def test_the_ebay_bids_earn_what_they_did(ebay_bids, convert):
    log = pd.read_csv(ebay_bids)
    auction = log.columns[0]
    log["bidder"] = log["bidder"].fillna(log.index.to_series().astype(str))
    bids = log.groupby([auction, "bidder"])["bid"].max().sort_values(ascending=False)
    assert_earns(convert(ebay_bids), bids.groupby(level=0).nth(1).sum() / 628)


def test_the_timber_bids_earn_what_they_did(ebay_bids, convert):
    assert_earns(convert(ebay_bids.with_name("timber-bids.csv.gz"), pricing="second"), 12_410_952)


def test_independent_values_that_miss_their_log_say_so(root):
    file = root / "tests/cases/logs/common-item-value.csv"
    names = pd.read_csv(file)["bidder"].unique()
    scenario = Scenario([Bidder(name, LogValues(file, name)) for name in names], [NoReserve()])
    assert "it earned 32.38" in no_reserve(scenario, auctions=50).headline


def test_independent_values_that_match_their_log_say_nothing(tmp_path):
    pd.DataFrame(np.random.default_rng(0).random((3000, 2)), columns=["ann", "bob"]).to_csv(
        tmp_path / "b.csv", index=False
    )
    bidders = [Bidder(name, LogValues(tmp_path / "b.csv", name)) for name in ("ann", "bob")]
    assert "miss" not in str(no_reserve(Scenario(bidders, [NoReserve()]), auctions=50))


def test_a_named_bidder_shades_and_the_crowd_stays_truthful(root, convert):
    scenario = convert(root / "examples/bids.csv", where={"unit": "banner"}, bidders=1)
    [big] = scenario.bidders
    own = no_reserve(
        scenario, bidders=[replace(big, policy=Shade(0.5))], auctions=99
    ).bidder_summary
    assert dict(zip(own["bidder"], own["factor"], strict=True)) == {big.name: 0.5, "others": 1}


def test_any_name_survives(convert):
    names = ['say "hi"\\', "others-1", "007", "{x}\né"]
    rows = [
        (at, name, 9 if at == seat else 1) for at in range(4) for seat, name in enumerate(names)
    ]
    rows += [(at, f"small {at}{seat}", 0.5) for at in range(4) for seat in range(2)]
    scenario = convert(pd.DataFrame(rows, columns=["auction", "bidder", "bid"]))
    assert [bidder.name for bidder in scenario.members] == [*names, "others_-1", "others_-2"]


def test_a_log_with_no_bidders_is_all_crowd_and_is_read_the_same_way(convert):
    log = pd.DataFrame({"lot": [1, 1, 2, 3], "offered": [1.0, 2.0, 3.0, 4.0]})
    scenario = convert(log, auction_column="lot", bid_column="offered")
    assert not scenario.bidders
    assert_earns(scenario, 1 / 3)


def test_the_path_is_right_from_wherever_the_scenario_is_saved(write, tmp_path, monkeypatch):
    log = write("data/bids.csv", "auction,bidder,bid\n1,a,2\n1,b,1\n")
    monkeypatch.chdir(tmp_path)
    written = scenario_from_log("data/bids.csv", out="plans/new/market.toml")
    assert tomllib.loads(written)["items"]["file"] == "../../data/bids.csv"
    printed = write("elsewhere/market.toml", scenario_from_log("data/bids.csv"))
    for file in ("plans/new/market.toml", printed):
        assert load_scenario(file).items.file.samefile(log)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[items]\nfile = "b.csv"\n[[bidders]]\nname = "anne"',
            "no such bidder.*Did you mean 'ann'",
        ),
        ('[items]\nfile = "b.csv"\n[[bidders]]\nname = "ann"\ncount = 2', "can't have a count"),
        ('[items]\nquality = "uniform"\n[[bidders]]\nname = "ann"', "'values' is missing"),
        ('[items]\nqualty = "uniform"', r"\[items\]: unknown key 'qualty'. Did you mean 'quality'"),
        ('[items]\nquality = "norm"', r"\[items\]: quality: .* can be negative"),
        ('[items]\nsheet = "a"', "need its file"),
        ("[items]", "give a quality, or the file"),
        ("[[items]]", "must be one table"),
    ],
)
def test_bad_items(write, text, message):
    write("b.csv", "auction,bidder,bid\n1,ann,2\n1,bob,1\n")
    with pytest.raises(InputError, match=message):
        load_scenario(write("s.toml", f'{text}\n[[mechanisms]]\nkind = "no-reserve"'))


def test_a_table_in_memory_is_refused():
    with pytest.raises(InputError, match="save the bids to a file"):
        scenario_from_log(pd.DataFrame({"auction": [1], "bid": [1]}))
