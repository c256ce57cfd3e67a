"""Many settings and long runs on one core: against the draws, and against the first release."""

from dataclasses import replace
from functools import partial

import numpy as np
from measuring import RCPSIM, line, market, medians, quietly, released

from rcpsim.mechanisms import Clearing, RevenueMax
from rcpsim.sim import AuctionMarket, run

COMMANDS = {"tradeoff paper-two-bidders": 0.4, "run one-learner": 0.5, "compare strategic": 0.6}


def _draw(values, times):
    rng = np.random.default_rng(0)
    for _ in range(times):
        rng.lognormal(0, 0.5, values)


def main():
    settings = [Clearing(lam / 11) for lam in range(1, 21)]
    for auctions, replications, most in [(200_000, 1, 0.5), (5000, 10, 1)]:
        scenario = market("clearing", 2, auctions, stages=20, replications=replications)
        sweep = partial(run, replace(scenario, mechanisms=settings), jobs=1)
        ours, yardstick = medians([sweep, partial(_draw, 2 * auctions, 400 * replications)], 3)
        work = f"run, 20 clearing settings, 2 x {auctions:,}, a setting's stage"
        line(work, ours / yardstick, "yardsticks", most)

    for mechanism in (Clearing(2, learn_from="rivals"), RevenueMax(learn_from="rivals")):
        models = [AuctionMarket(market("clearing", n, 5000), mechanism) for n in (20, 200)]
        few, many = medians([model.step for model in models], 6)
        line(f"{mechanism.kind} from rivals, 10 times the bidders", many / few, "times the time")

    for command, most in COMMANDS.items():
        words = [*command.split(), "--jobs", "1"]
        now, then = medians([partial(quietly, *start, *words) for start in (RCPSIM, released())], 3)
        line(f"{command}, in {now:.1f} s", now / then, "of the first release's time", most)
