"""Time `rcpsim fit --lambda` on large logs against `pandas.read_csv`: python benchmarks/fit.py

Each measurement is a new process, so that its peak memory is its own. It needs Linux or macOS.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

BIDS_AN_AUCTION = 5
BIDDERS = 50

# What to import, then the work to time apart from that.
_PROGRAMS = {
    "pandas.read_csv": ("import pandas", "pandas.read_csv(sys.argv[1])"),
    "rcpsim fit": (
        "import rcpsim.sim.frontends.log_api; from rcpsim.sim.frontends.cli import app",
        "app(['fit', sys.argv[1], '--lambda', '1', '--json'], standalone_mode=False)",
    ),
}
_SCRIPT = """
import resource, sys, time
{}
start = time.perf_counter()
{}
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


@dataclass(frozen=True)
class Cost:
    """Seconds for the whole process and without its start-up, and its peak memory in MB."""

    whole: float
    work: float
    memory: float


def measure(rows: int, repeats: int = 3) -> dict[str, Cost]:
    """The quickest of `repeats` runs of each program on a CSV of so many rows."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "bids.csv"
        _write_log(file, rows)
        runs = [{name: _run(name, file) for name in _PROGRAMS} for _ in range(repeats)]
    return {name: min((run[name] for run in runs), key=lambda c: c.whole) for name in _PROGRAMS}


def _write_log(file: Path, rows: int) -> None:
    """Write in pieces: a child's peak memory starts from its parent's."""
    rng = np.random.default_rng(1)
    names = pa.array([f"buyer-{number}" for number in range(BIDDERS)])
    schema = pa.schema({"auction": pa.int64(), "bidder": pa.string(), "bid": pa.float64()})
    group = BIDDERS // BIDS_AN_AUCTION
    with csv.CSVWriter(file, schema, write_options=csv.WriteOptions(quoting_style="none")) as out:
        for start in range(0, rows, 100_000):
            auction, seat = np.divmod(np.arange(start, min(start + 100_000, rows)), BIDS_AN_AUCTION)
            bidder = names.take(seat * group + rng.integers(group, size=seat.size))
            bid = rng.lognormal(0.0, 0.5, seat.size).round(4)
            out.write_table(pa.table([auction, bidder, bid], schema=schema))


def _run(name: str, file: Path) -> Cost:
    command = [sys.executable, "-c", _SCRIPT.format(*_PROGRAMS[name]), str(file)]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    whole = time.perf_counter() - start
    work, peak = map(float, done.stdout.splitlines()[-1].split())
    return Cost(whole, work, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


def main() -> None:
    print(f"{'rows':>10}  {'program':16}{'whole, s':>10}{'less start-up, s':>18}{'peak MB':>9}")
    for rows in (1_000_000, 10_000_000):
        costs = measure(rows)
        for name, cost in costs.items():
            print(f"{rows:10,}  {name:16}{cost.whole:10.2f}{cost.work:18.2f}{cost.memory:9.0f}")
        pandas, fit = costs.values()
        print(f"{'':12}{'ratio':16}{fit.whole / pandas.whole:10.2f}{fit.work / pandas.work:18.2f}")


if __name__ == "__main__":
    main()
