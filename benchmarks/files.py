"""`--sample` on ten times the files, and on one file of ten times the rows."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from measuring import apart, line, resident_bytes
from pyarrow import csv

from rcpsim.scenarios.logs import LogFormat, read_log

ROWS = 250_001  # A file ends within an auction.
BIDS_AN_AUCTION = 5
SAMPLE = 20_000
ROUNDS = 3


def _rows(part):
    auction, seat = np.divmod(np.arange(part * ROWS, (part + 1) * ROWS), BIDS_AN_AUCTION)
    names = pa.array([f"buyer-{number}" for number in range(BIDS_AN_AUCTION)])
    bids = np.random.default_rng(part).lognormal(0, 0.5, ROWS).round(4)
    return pa.table({"auction": auction, "bidder": names.take(seat), "bid": bids})


def _write(folder, parts, together):
    for part in range(parts):
        with Path(folder, f"{0 if together else part}.csv").open("ab") as file:
            options = csv.WriteOptions(include_header=not file.tell(), quoting_style="none")
            csv.write_csv(_rows(part), file, options)


def _cost(folder):
    """The CPU seconds of reading, which leave out the imports, and the process's peak bytes."""
    start = time.process_time()
    log = read_log(folder, LogFormat(sample=SAMPLE))
    seconds = time.process_time() - start
    assert log.auctions == SAMPLE
    assert len(log.amounts) > (SAMPLE - 1) * BIDS_AN_AUCTION
    return seconds, resident_bytes(resource.getrusage(resource.RUSAGE_SELF))


def main():
    for together, work in ((False, "100 files against 10"), (True, "one file, ten times as long")):
        costs = []
        for parts in (10, 100):
            with tempfile.TemporaryDirectory() as folder:
                apart(_write, folder, parts, together)
                costs.append(np.median([apart(_cost, folder) for _ in range(ROUNDS)], axis=0))
        (few, small), (many, large) = costs
        work = f"--sample {SAMPLE} of {100 * ROWS:,} rows, {work}"
        line(f"{work}, in {many:.1f} CPU s", many / few, "times as long", 12)
        line(f"{work}, in {large / 1e6:.0f} MB", large / small, "times the memory", 1.3)
