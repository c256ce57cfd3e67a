import json
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pandas as pd
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from rcpsim.sim.frontends.cli import app

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def reference():
    """The tables in tests/reference, by name."""
    return {file.stem: pd.read_csv(file) for file in (ROOT / "tests/reference").glob("*.csv")}


@pytest.fixture(scope="session")
def ebay_bids():
    file = ROOT.parent / "shared/data/ebay-bids.csv"
    if not file.exists():
        pytest.skip("the eBay bids can't be shipped, and there is no copy beside the checkout")
    return file


@pytest.fixture
def write(tmp_path):
    """Write a text file in the test's folder, and return its path."""

    def write(name, text):
        file = tmp_path / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(textwrap.dedent(text), encoding="utf-8")
        return file

    return write


@pytest.fixture(scope="session")
def program():
    """The words that start rcpsim in a process of its own."""
    return [sys.executable, "-P", "-c", "from rcpsim.sim.frontends.cli import main; main()"]


@pytest.fixture
def cli():
    """Run a command in this process. An exception that would be a traceback fails the test."""

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def cli(*words):
        done = CliRunner().invoke(
            app, list(map(str, words)), catch_exceptions=False, env={"COLUMNS": "80"}
        )
        return SimpleNamespace(
            code=done.exit_code,
            out=done.stdout,
            err=done.stderr,
            json=lambda: json.loads(done.stdout, parse_constant=refuse),
        )

    return cli


def pytest_make_parametrize_id(val, argname):
    """Bytes stay out of ids: gzip data holds the time, and parallel workers must agree on ids."""
    return argname if isinstance(val, bytes) else None
