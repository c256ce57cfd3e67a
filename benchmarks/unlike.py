"""`compare --exact` on many unlike bidders, on one core, against the first release."""

from functools import partial
from pathlib import Path

from measuring import RCPSIM, line, medians, quietly, released


def main():
    def compare(start, name):
        file = Path(__file__).parent / "markets" / f"{name}-unlike.toml"
        return partial(quietly, *start, "compare", file, "--exact", "--jobs", "1")

    commands = compare(released(), "five"), compare(RCPSIM, "five"), compare(RCPSIM, "twenty")
    then, five, twenty = medians(commands, 3)
    line(f"five unlike bidders, in {five:.1f} s", then / five, "times as fast as released", least=8)
    line(f"twenty, in {twenty:.1f} s", twenty / then, "of the first release's time for five", 1)
