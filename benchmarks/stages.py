"""The time of one stage through the public model, against the time to draw as many values."""

from functools import partial

import numpy as np
from loop_model import LoopMarket
from measuring import MECHANISMS, line, market, medians

from rcpsim.sim import AuctionMarket


def _second_stage_on(scenario):
    model = AuctionMarket(scenario)
    model.step()  # From here on, each step includes a fit.
    return model


def _draw(values):
    return partial(np.random.default_rng(0).lognormal, 0, 0.5, values)


def main():
    for bidders, auctions in [(2, 1_000_000), (10, 1_000_000), (100, 100_000)]:
        for kind in MECHANISMS:
            model = _second_stage_on(market(kind, bidders, auctions))
            stage, yardstick = medians([model.step, _draw(bidders * auctions)], 15)
            most = 2 if kind != "clearing" else 1 if bidders == 10 else 1.25
            line(f"{kind} stage, {bidders} x {auctions:,}", stage / yardstick, "yardsticks", most)

    model = _second_stage_on(market("clearing", 2, 100))
    stage, yardstick = medians([model.step, _draw(10_000)], 3000)
    line("clearing stage, 2 x 100", stage / yardstick, "of the time to draw 10,000", 1)

    ours, loop = _second_stage_on(market("clearing", 2, 200_000)), LoopMarket(2, 200_000, 0.8)
    fast, slow = medians([ours.step, loop.step], 5)
    assert abs(ours.record.revenue - loop.revenue) < 0.01, "the two models differ"
    line("a Mesa model that loops over auctions, 2 x 200,000", slow / fast, "times slower")
