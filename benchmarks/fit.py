"""`rcpsim fit --lambda` on large logs, against `pandas.read_csv`. Both are whole processes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from measuring import RCPSIM, apart, line, resident_bytes
from pyarrow import csv

BIDS_AN_AUCTION = 5
BIDDERS = 50
READ_CSV = [sys.executable, "-c", "import sys, pandas; pandas.read_csv(sys.argv[1])"]


def _write_log(file, rows):
    rng = np.random.default_rng(1)
    names = pa.array([f"buyer-{number}" for number in range(BIDDERS)])
    group = BIDDERS // BIDS_AN_AUCTION
    auction, seat = np.divmod(np.arange(rows), BIDS_AN_AUCTION)
    bidder = names.take(seat * group + rng.integers(group, size=rows))
    table = {"auction": auction, "bidder": bidder, "bid": rng.lognormal(0, 0.5, rows).round(4)}
    csv.write_csv(pa.table(table), file, csv.WriteOptions(quoting_style="none"))


def _cost(*words):
    """The seconds and the peak bytes of a command."""
    start = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, resident_bytes(usage)


def main():
    for rows in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "bids.csv")
            apart(_write_log, file, rows)
            commands = [*READ_CSV, file], [*RCPSIM, "fit", file, "--lambda", "1"]
            costs = [[apart(_cost, *words) for words in commands] for _ in range(5)]
        (pandas, _), (fit, memory) = np.median(costs, axis=0)
        work = f"fit --lambda 1 on a CSV of {rows:,} rows"
        most = 3 if rows == 10_000_000 else np.inf
        line(f"{work}, in {fit:.1f} s", fit / pandas, "times pandas.read_csv", most)
        line(f"{work}, peak memory", memory / 1e9, "GB")
