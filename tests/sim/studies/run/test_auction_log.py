from dataclasses import replace

import pandas as pd
import pytest

from rcpsim.agents import Bidder, Shade, Uniform
from rcpsim.mechanisms import Clearing, InputError, NoReserve
from rcpsim.scenarios import Scenario
from rcpsim.sim import fit, run

BIDDERS = [
    Bidder("=a", Uniform(), Shade(0.9), participation=0.8, budget=0.1),
    Bidder("b", Uniform(), count=2, participation=0.6),
]
SCENARIO = Scenario(
    BIDDERS, [NoReserve(), Clearing(1, learn_from="own")], stages=2, auctions=300, replications=2
)


@pytest.mark.parametrize(
    ("name", "read"), [("log.csv", pd.read_csv), ("log.parquet", pd.read_parquet)]
)
def test_the_log_adds_up_to_the_results_and_changes_none(tmp_path, name, read):
    result = run(SCENARIO, log=tmp_path / name, jobs=2)
    assert result.to_json() == run(SCENARIO, jobs=1).to_json()
    log, stage = read(tmp_path / name), ["mechanism", "replication", "stage"]
    assert log["auction"].nunique() == 8 * 300
    assert log["bidder"].dropna().min() == ("'=a" if name.endswith("csv") else "=a")
    won = log[log["won"]]
    assert (won["bid"] >= won["price"]).all()
    assert (won["price"] >= won["reserve"]).all()
    sums = won.groupby(stage, sort=False)[["price", "value"]].sum() / 300
    assert sums.to_numpy() == pytest.approx(result.stages[["revenue", "welfare"]].to_numpy())


def test_fit_reads_it(tmp_path):
    stages = run(replace(SCENARIO, mechanisms=[NoReserve()]), log=tmp_path / "log.csv").stages
    row = fit(tmp_path / "log.csv", lam=1).summary.iloc[0]
    assert row["auctions"] == 4 * 300
    assert row["holdout_baseline"] == pytest.approx(stages["revenue"].mean())


def test_a_file_is_not_overwritten_without_force(write):
    file = write("log.csv", "mine")
    with pytest.raises(InputError, match="the file exists"):
        run(SCENARIO, log=file)
    with pytest.raises(InputError, match=r"must end in \.parquet or \.csv"):
        run(SCENARIO, log=file.with_suffix(".txt"))
    assert file.read_text() == "mine"
    run(SCENARIO, log=file, force=True)
    assert file.read_text().startswith('"mechanism"')
