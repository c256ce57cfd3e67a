import pytest

# The mechanism counts its fits in a file. At fit N it runs the code in the file "at-N", once.
PLUGIN = """\
import os
import signal
from pathlib import Path

import numpy as np

import shares
from rcpsim.mechanisms import Mechanism

HERE = {here!r}


class Mine(Mechanism):
    def fit(self, bids, rng):
        with Path(HERE, "fits").open("a") as fits:
            fits.write(".")
            count = fits.tell()
        for order in Path(HERE).glob("at-*"):
            if count >= int(order.name[3:]):
                action = order.read_text()
                order.unlink(missing_ok=True)
                exec(action, {{"os": os, "signal": signal}})
        return shares.SHARE * np.median(bids.highest) * rng.random()
"""
SHARES = """\
from pathlib import Path

SHARE = 1.0 * float(Path(__file__).with_name("share.txt").read_text())
"""
SCENARIO = """\
stages = 2
auctions = 300
replications = 8

[[bidders]]
name = "logged"
values = { kind = "log", file = "bids.csv" }

[[bidders]]
name = "drawn"
values = { kind = "gamma", a = 2, max = 9 }

[[mechanisms]]
kind = "mine:Mine"

[[mechanisms]]
kind = "srcp"
lambda = 1
epsilon = 2
"""


class Project:
    """A user's folder: a scenario, a plug-in that imports a second file, and a bid log."""

    def __init__(self, write, signals):
        self.signals = signals
        write("user/share.txt", "0.5")
        write("user/shares.py", SHARES)
        write("user/mine.py", PLUGIN.format(here=str(signals)))
        write("user/bids.csv", "auction,bidder,bid\n1,a,1.5\n1,b,2.5\n2,a,3.5\n")
        self.scenario = write("user/s.toml", SCENARIO)

    def at_fit(self, count, action):
        (self.signals / f"at-{count}").write_text(action)

    def fits_since_last_asked(self):
        count = len((self.signals / "fits").read_text())
        (self.signals / "fits").write_text("")
        return count


@pytest.fixture
def project(write, tmp_path):
    return Project(write, tmp_path)
