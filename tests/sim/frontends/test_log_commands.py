import html
import re
import runpy
import shlex

import pandas as pd
import pytest

from rcpsim.sim import load_result
from rcpsim.sim.frontends.log_api import fit


@pytest.fixture
def bids(root):
    return root / "examples/bids.csv"


def test_json_has_a_row_for_each_segment(cli, bids):
    done = cli("fit", bids, "--by", "unit", "--lambda", 1, "--json")
    assert [row["segment"] for row in done.json()] == ["audio", "banner", "video"]
    keys = "mechanism kind lambda epsilon skip_rate auctions bids price holdout_revenue"
    keys += " holdout_baseline lift lift_low lift_high worst_ic"
    assert set(keys.split()) <= set(done.json()[0])
    assert {(row["kind"], row["epsilon"]) for row in done.json()} == {("clearing", None)}
    assert done.err.count("taken as values") == 1
    assert "column 'auction'" in done.err


def test_a_table_in_memory_gives_what_its_file_gives(bids):
    assert fit(pd.read_csv(bids), lam=1).to_json() == fit(bids, lam=1).to_json()


def test_the_seed_moves_only_the_held_out_figures(cli, bids):
    [one], [two] = (cli("fit", bids, "--lambda", 1, "--json", "--seed", s).json() for s in (1, 2))
    moved = {key for key in one if one[key] != two[key]}
    assert moved == {"holdout_revenue", "lift", "lift_low", "lift_high"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lambda -1", "lambda must be greater than or equal to 0"),
        ("--lambda nan", "lambda must be a number"),
        ("--kind srcp", "needs --lambda"),
        ("--epsilon 1", "needs --lambda"),
        ("--skip-rate 0.1", "needs --lambda"),
        ("--lambda 1 --epsilon 1", "--kind dp-rcp or srcp"),
        ("--lambda 1 --noise gaussian", "clearing takes no --noise"),
        ("--lambda 1 --kind srcp", "epsilon is missing"),
        ("--lambda 1 --kind srcp --epsilon 0", "epsilon must be greater than 0"),
        ("--lambda 1 --kind quantile", "one of clearing, dp-rcp, srcp"),
        ("--lambda 1 --skip-rate 2", "skip_rate must be less than or equal to 1"),
        ("--noise pink", "unknown noise"),
        ("--min-ic 90", "--min-ic must be less than or equal to 1"),
        ("--seed -1", "--seed must be"),
        ("--layout tall", "layout can't be"),
        ("--by colour", "colour"),
    ],
)
def test_bad_flags_are_refused(cli, bids, flags, message):
    done = cli("fit", bids, *flags.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_names_stay_text_and_the_report_reproduces_the_result(cli, bids, tmp_path):
    names = {"audio": "<script>[red]", "banner": "$x^$", "video": "=1+1", "acme": "[/b]$y^$"}
    log, out = tmp_path / "odd bids.csv", tmp_path / "out"
    pd.read_csv(bids).replace(names).to_csv(log, index=False)
    flags = "--by unit --kind DP_RCP --lambda 1 --epsilon inf --skip-rate 0.25 --seed 3"
    done = cli("fit", log, *flags.split(), "--out", out)
    assert all(name in done.out for name in names.values())
    assert max(map(len, done.out.splitlines())) <= 80
    assert "'=1+1" in (out / "summary.csv").read_text(encoding="utf-8")
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    command = shlex.split(html.unescape(re.search("<pre>(rcpsim fit .*)</pre>", page)[1]))
    stored = load_result(out)
    assert cli(*command[1:], "--json").out.strip() == stored.to_json()
    assert repr(stored) == done.out.rstrip()


def test_a_folder_is_not_reused_for_a_log_that_changed(cli, write, tmp_path):
    log = write("bids.csv", "auction,bidder,bid\n1,a,2\n2,a,1\n")
    assert cli("fit", log, "--lambda", 1, "--out", tmp_path / "out").code == 0
    write("bids.csv", "auction,bidder,bid\n1,a,2\n2,a,3\n")
    assert "a different run" in cli("fit", log, "--lambda", 1, "--out", tmp_path / "out").err


def test_scenario_prints_a_file_that_runs(cli, bids, write):
    file = write("market.toml", cli("scenario", bids, "--where", "unit=video").out)
    assert set(cli("run", file, "--json").json()[0]["bidders"]) == {"acme", "birch", "cobalt"}


def test_scenario_overwrites_only_when_forced_and_never_the_log(cli, write):
    log, file = write("bids.csv", "auction,bidder,bid\n1,a,2\n"), write("market.toml", "mine")
    assert cli("scenario", log, "--out", file).code == 2
    assert file.read_text() == "mine"
    assert cli("scenario", log, "--out", file, "--force").code == 0
    assert "[[bidders]]" in file.read_text()
    assert "the log itself" in cli("scenario", log, "--out", log, "--force").err


@pytest.mark.parametrize("flags", ["unit", "=video", "unit=radio"])
def test_a_bad_condition_is_refused(cli, bids, flags):
    done = cli("scenario", bids, "--where", *flags.split())
    assert (done.code, done.out) == (2, "")


def test_the_example_log_is_what_its_generator_writes(root, bids):
    made = runpy.run_path(str(root / "examples/make_bids.py"))["make_bids"]()
    pd.testing.assert_frame_equal(pd.read_csv(bids), made, atol=0.005, check_dtype=False)
