import json
import math
import tomllib

import pytest
from scipy import stats

from rcpsim.agents import Bidder, Curve, Lognormal, SciPyValues, Shade, Uniform
from rcpsim.mechanisms import DPRCP, SRCP, InputError, NoReserve
from rcpsim.scenarios import Scenario, load_scenario
from rcpsim.scenarios.files.reading import bundled_files
from rcpsim.scenarios.files.writing import scenario_table, scenario_text

TEXT = """\
seed = 1
auctions = 1000000

[[bidders]]
name = "größe"
values = { kind = "lognormal", mu = 0.0, sigma = 0.5, max = 2.5 }
policy = { kind = "shade", factor = 0.8 }

[[bidders]]
name = "small"
count = 3
values = { kind = "uniform", low = 0.0, high = 1.5 }

[[mechanisms]]
kind = "no-reserve"

[[mechanisms]]
kind = "dp-rcp"
lambda = [0.8, 1.6]
epsilon = [1.6, inf]
"""
OBJECTS = Scenario(
    [
        Bidder("größe", Lognormal(0, 0.5, max=2.5), Shade(0.8)),
        Bidder("small", Uniform(0, 1.5), count=3),
    ],
    [NoReserve(), *(DPRCP(lam, eps) for lam in (0.8, 1.6) for eps in (1.6, math.inf))],
    seed=1,
    auctions=1_000_000,
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_file_equals_the_objects_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert load_scenario(tmp_path / "s.toml") == OBJECTS


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("dp-rcp", "DP-RCP"),
        ("dp-rcp", "dp_rcp"),
        ("1000000", "1e6"),
        ("1000000", '"1e6"'),
        ("inf", '"inf"'),
        ("lambda", "Lambda"),
        ("kind", "Kind"),
    ],
)
def test_spellings(write, clean, typed):
    assert load_scenario(write("s.toml", TEXT.replace(clean, typed))) == OBJECTS


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("seed", "sead", "unknown key 'sead'. Did you mean 'seed'?"),
        (
            "sigma",
            "sigm",
            "[[bidders]] 1 (größe): values: unknown key 'sigm'. Did you mean 'sigma'",
        ),
        ("lognormal", "lognormel", "values: unknown kind 'lognormel'. Did you mean 'lognormal'?"),
        ('"lognormal"', '"gama"', "Did you mean 'gamma'?"),
        ('"lognormal"', '"gamma"', "unknown key 'mu' for gamma"),
        ('"shade"', '"shaed"', "policy: unknown kind 'shaed'. Did you mean 'shade'?"),
        ("dp-rcp", "dp-rpc", "[[mechanisms]] 2 (dp-rpc): unknown kind 'dp-rpc'. Did you mean 'dp-"),
        ("lambda", "lamda", "Did you mean 'lambda'?"),
        ("lambda = [0.8, 1.6]", "", "the key 'lambda' is missing"),
        ("[0.8, 1.6]", "[0.8, 4.5]", "'dp-rcp lambda=4.5 eps=1.6': lambda must lie in [0, 4]"),
        ("[0.8, 1.6]", "[]", "lambda is an empty list"),
        ("[0.8, 1.6]", "1\nstages = 3", "'stages' belongs at the top of the file"),
        ("1.6, inf", "-inf", "(dp-rcp): epsilon must be greater than 0"),
        ("0.5", "nan", "values: sigma must be a number, got nan"),
        ("0.8 }", "inf }", "policy: factor must be finite"),
        ("count = 3", "count = 2.5", "count must be a whole number, got 2.5"),
        ("größe", "small-2", "the name 'small-2' is used 2 times"),
        ("seed = 1", "seed = ", "line 1"),
        ("seed = 1", "seed =\u00a01", "It holds a no-break space"),
        ("seed = 1", "seed = 1e30", "seed is too large"),
        ("größe", "C:\\users", "Write a path with /"),
        ("count = 3", "scale = { 0 = 2 }", "scale: the key '0' must be greater"),
        ("count = 3", "scale = { 2 = 2, 02 = 3 }", "scale names a stage twice"),
        ("dp-rcp", "mine.M", "'module:Class'"),
        ("seed = 1", "stages = 1", "warmup (1) must be less than stages (1)"),
        ("count = 3", "count = 1e9", "over the limit of 10,000 bidders"),
        ("1000000", "1e12", "over the limit of 500,000,000 bids held in memory"),
        ("seed = 1", "replications = 1e6", "limit of 1,000,000 settings times replications"),
        ("seed = 1", "stages = 1e9", "limit of 100,000,000 result rows"),
        ("[0.8, 1.6]", str([0.1] * 5001), "limit of 10,000 mechanism settings"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_named_with_its_file_and_place(write, clean, typed, message):
    file = write("s.toml", TEXT.replace(clean, typed))
    with pytest.raises(InputError) as raised:
        load_scenario(file)
    assert str(raised.value).startswith(f"{file}: ")
    assert message in str(raised.value)


def test_a_missing_or_undecodable_file(tmp_path):
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'quickstart'"):
        load_scenario("quikstart")
    (tmp_path / "s.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match="line 5 is not UTF-8"):
        load_scenario(tmp_path / "s.toml")


def test_the_resolved_scenario_loads_as_the_same(write):
    changing = Bidder(
        "b", Uniform(), Curve([(0, 0), (1, 0.5)]), participation=0.5, enters=2, scale={3: 2}
    )
    odd = Scenario([changing], [SRCP(1, math.inf, "gaussian", skip_rate=0.5, label="x")])
    for scenario in [OBJECTS, odd, *map(load_scenario, bundled_files())]:
        table = json.loads(json.dumps(scenario_table(scenario), allow_nan=False))
        assert load_scenario(write("s.toml", scenario_text(table))) == scenario


def test_scipy_objects_are_written_by_name(write):
    bidder = Bidder("b", SciPyValues(stats.gamma(2, scale=3), max=9))
    table = scenario_table(Scenario([bidder], [SRCP(1, noise=stats.logistic(0, 2))]))
    assert table["bidders"][0]["values"] == {"kind": "gamma", "a": 2, "scale": 3, "max": 9}
    loaded = load_scenario(write("s.toml", scenario_text(table)))
    assert scenario_table(loaded) == tomllib.loads(scenario_text(table))
