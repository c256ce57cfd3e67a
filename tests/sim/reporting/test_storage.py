import csv
import json
import shutil

import pytest

from rcpsim.agents import Bidder, Uniform
from rcpsim.mechanisms import Clearing, InputError
from rcpsim.scenarios import Scenario, load_scenario
from rcpsim.scenarios.files.tables import build_scenario
from rcpsim.scenarios.files.writing import scenario_text
from rcpsim.sim import compare, load_result, run, tradeoff
from rcpsim.sim.reporting.storage import write_result

NAMES = ["=1+1", "@sum", "-2", "+3", "007", "größe"]
EMPTIED = {"format_version": 1, "package_version": "", "command": "run", "notes": []}
EMPTIED |= {"scenario": {}, "options": {}}
SCENARIO = Scenario(
    [Bidder("b", Uniform())],
    [Clearing(0.5, label=name) for name in NAMES],
    stages=2,
    auctions=50,
    replications=2,
)


@pytest.mark.parametrize("command", ["run", "tradeoff", "compare", "fit"])
def test_folders_of_format_1_still_open_whole(root, command):
    stored = root / "tests/stored/format-1"
    result = load_result(stored / command)
    printed = json.loads((stored / f"{command}.json").read_bytes())
    for row, old in zip(json.loads(result.to_json()), printed, strict=True):
        assert {key: row[key] for key in old} == old
    for table in (stored / command).glob("*.parquet"):
        assert len(getattr(result, table.stem))
    assert result.headline[:30] in " ".join(str(result).split())


@pytest.mark.parametrize("study", [run, tradeoff, compare])
def test_a_result_comes_back_as_it_went_and_its_scenario_reproduces_it(tmp_path, write, study):
    scenario = Scenario(SCENARIO.bidders, SCENARIO.mechanisms[:1], stages=2, auctions=50)
    result = study(scenario)
    write_result(result, tmp_path)
    loaded = load_result(tmp_path)
    assert (type(loaded), str(loaded), loaded.to_json()) == (
        type(result),
        str(result),
        result.to_json(),
    )
    assert loaded.summary.equals(result.summary)
    assert load_scenario(write("s.toml", scenario_text(loaded.scenario))) == scenario


def test_names_in_the_csv_are_never_formulas(tmp_path):
    write_result(run(SCENARIO), tmp_path)
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["mechanism"] for row in rows] == ["'=1+1", "'@sum", "'-2", "'+3", "007", "größe"]
    assert rows[1]["baseline"] == "'=1+1"
    assert list(load_result(tmp_path).summary["mechanism"]) == NAMES


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("run.json", '{"format_version": 99}', "format 99 is newer"),
        ("run.json", "[]", "damaged"),
        ("run.json", json.dumps(EMPTIED), "aren't as rcpsim wrote them"),
        ("run.json", "{", "run.json can't be read"),
        ("stages.parquet", "PAR1", "stages.parquet can't be read"),
    ],
)
def test_a_damaged_folder(root, tmp_path, file, text, message):
    folder = shutil.copytree(root / "tests/stored/format-1/run", tmp_path / "run")
    (folder / file).write_text(text)
    with pytest.raises(InputError, match=message):
        load_result(folder)


def test_the_scenario_of_format_1_still_means_the_same(root):
    stored = root / "tests/stored/format-1"
    old = load_result(stored / "run").scenario
    assert load_scenario(stored / "scenario.toml") == build_scenario(old, stored, "")
