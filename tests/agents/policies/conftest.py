import numpy as np
import pytest

from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket


@pytest.fixture(scope="session")
def play():
    """Play a market, and return the first bidder's figures by name, each with one entry a stage."""

    def play(bidders, mechanism, stages, **given):
        market = AuctionMarket(Scenario(bidders, [mechanism], **given))
        for _ in range(stages):
            market.step()
        table = market.datacollector.tables["bidders"]
        return {name: np.array(column[:: len(market.bidders)]) for name, column in table.items()}

    return play
