import sys

import pytest

from rcpsim.sim import run

HEAD = """\
import numpy as np
from rcpsim.agents import Policy, Values
from rcpsim.mechanisms import Mechanism
"""
SCENARIO = """\
stages = 2
auctions = 50
replications = 2
[[bidders]]
name = "b"
values = {values}
policy = {policy}
[[mechanisms]]
kind = {mechanism}
"""


@pytest.fixture
def scenario(write):
    def scenario(code, module="mine", folder=".", **given):
        write(f"{folder}/{module}.py", HEAD + code)
        parts = {"values": '"uniform"', "policy": '"truthful"', "mechanism": '"no-reserve"'}
        return write(f"{folder}/s.toml", SCENARIO.format(**parts | given))

    return scenario


@pytest.mark.parametrize("module", ["mine", "agents", "random"])
def test_all_three_families_whatever_the_file_is_called(scenario, module):
    code = """
from dataclasses import dataclass
class Sevens(Values):
    def draw(self, size, rng): return [7] * size
@dataclass(frozen=True)
class Less(Policy):
    by: float
    def bid(self, values, reserves): return values - self.by
class Part(Mechanism):
    def __init__(self, lam): self.lam = lam
    def fit(self, bids, rng): return self.lam * bids.matrix.max() * bids.auctions / 50
"""
    file = scenario(
        code,
        module,
        values=f'"{module}:Sevens"',
        policy=f'{{ kind = "{module}:Less", by = 3 }}',
        mechanism=f'"{module}:Part"\nlambda = 0.5\nskip_rate = [0, 1]',
    )
    summary = run(file).summary
    assert list(summary["mechanism"]) == [f"{module}:Part lambda=0.5{x}" for x in ("", " skip=1")]
    assert (list(summary["revenue"]), list(summary["lambda"])) == ([2, 0], [0.5, 0.5])
    assert hasattr(sys.modules["random"], "Random")


def test_edits_and_namesakes_are_never_confused(scenario, write):
    code = "import helper\nclass M(Mechanism):\n def fit(self, bids, rng): return helper.PRICE"
    for folder, price in [("a", 1), ("b", 2), ("a", 1), ("a", 3)]:
        write(f"{folder}/helper.py", f"PRICE = {price}")
        result = run(scenario(code, folder=folder, mechanism='"mine:M"'))
        assert result.summary["price"][0] == price


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return -values", "P.bid returned -0."),
        ("return values + np.inf", "P.bid returned inf"),
        ("return values * np.nan", "P.bid returned nan"),
        ("return values[1:]", "shape (49,); it must return an array of shape (50,)"),
        ("return values[:, None]", "shape (50, 1)"),
        ("return 0.5", "returned one number"),
        ("pass", "P.bid returned None"),
        ("return values > 0", "it must return numbers"),
        ("return 1 / 0", "P.bid raised ZeroDivisionError (mine.py, line 5)"),
        ("raise SystemExit(0)", "P.bid raised SystemExit"),
        ("values *= 0.5", "Work on a copy"),
        ("reserves[0] = 1", "Work on a copy"),
        ("values.flags.writeable = True", "P.bid raised ValueError"),
    ],
)
def test_a_bad_policy_is_named(scenario, cli, body, message):
    file = scenario(
        f"class P(Policy):\n def bid(self, values, reserves): {body}", policy='"mine:P"'
    )
    done = cli("run", file)
    assert (done.code, done.out) == (2, "")
    assert f"{file}: mechanism 'no-reserve', replication 0, stage 1: bidder 'b': " in done.err
    assert message in done.err


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("class M(Mechanism):\n def fit(self, bids, rng): return -1", "stage 2: M.fit returned -1"),
        ("class M(Mechanism):\n def fit(self, bids, rng): bids.matrix.sort()", "read-only"),
        ("class M(Mechanism): pass", "mine:M must define fit"),
        ("class M:\n def __init__(self): raise OSError", "subclass of rcpsim.mechanisms.Mechanism"),
        ("class MM(Mechanism):\n fit = 1", "no class 'M'. Did you mean 'MM'?"),
        ("def (", "mine.py, line 4"),
        ("import no_such_thing", "importing mine raised ModuleNotFoundError (mine.py, line 4)"),
    ],
)
def test_a_bad_mechanism_is_named(scenario, cli, code, message):
    done = cli("run", scenario(code, mechanism='"mine:M"'))
    assert done.code == 2
    assert message in done.err


def test_a_missing_module(scenario, cli):
    assert "other.py and no installed module" in cli("run", scenario("", mechanism='"other:M"')).err


def test_prints_stay_out_of_the_json(scenario, cli):
    code = "print('hi')\nclass M(Mechanism):\n def fit(self, bids, rng): print('ho'); return 2"
    assert cli("run", scenario(code, mechanism='"mine:M"'), "--json").json()[0]["reserve"] == 2


def test_a_plug_in_in_a_subfolder_with_an_optional_path(write):
    write("sub/beside.py", "TIMES = 2")
    code = """
from pathlib import Path
import beside
class M(Mechanism):
    def __init__(self, table: Path | None = None):
        self.kind, self.price = None, beside.TIMES * float(table.read_text())
    def fit(self, bids, rng): return self.price
"""
    write("sub/mine.py", HEAD + code)
    write("price.txt", "3")
    given = {"values": '"uniform"', "policy": '"truthful"'}
    file = write(
        "s.toml", SCENARIO.format(mechanism='"./sub/mine.py:M"\ntable = "price.txt"', **given)
    )
    assert run(file).summary["price"][0] == 6
