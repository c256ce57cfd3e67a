"""Whole commands, start-up included."""

import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import RCPSIM, line, market, medians, quietly, seconds

from rcpsim.scenarios.files.writing import scenario_table, scenario_text


def main():
    usage, mesa = medians(
        [
            partial(quietly, *RCPSIM, "--help"),
            partial(quietly, sys.executable, "-c", "import mesa"),
        ],
        5,
    )
    line("rcpsim --help", usage / mesa, "of the time of import mesa", 0.5)

    def papers():
        with tempfile.TemporaryDirectory() as folder:
            for name in ("paper-one-bidder", "paper-two-bidders"):
                quietly(*RCPSIM, "tradeoff", name, "--out", Path(folder, name))

    line("both paper scenarios, simulated and exact, with figures", *medians([papers], 3), "s", 15)
    line(
        "rcpsim compare strategic", seconds(partial(quietly, *RCPSIM, "compare", "strategic")), "s"
    )

    with tempfile.TemporaryDirectory() as folder:
        sweep = Path(folder, "sweep.toml")
        sweep.write_text(
            scenario_text(scenario_table(market("srcp", 2, 10**6, stages=20, replications=40)))
        )
        one, two = (seconds(partial(quietly, *RCPSIM, "run", sweep, "--jobs", n)) for n in "12")
    line(f"--jobs 2 on a sweep of {one:.0f} s", one / two, "times as fast", least=1.7)
