"""The Mesa model: one seller, its bidders, and one step a stage."""

import copy

import mesa
import numpy as np

from rcpsim.agents import MarketView
from rcpsim.agents.bidder_agent import BidderAgent
from rcpsim.agents.seller_agent import SellerAgent
from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.arrays import BLOCK, Floats, blocks
from rcpsim.mechanisms.auction import second_price
from rcpsim.mechanisms.errors import located
from rcpsim.mechanisms.parameters import Whole, checked
from rcpsim.scenarios.files import ScenarioLike, load_scenario
from rcpsim.scenarios.scenario import pick_setting
from rcpsim.sim.collectors import StageRecord, collect_bidder, new_collector
from rcpsim.sim.streams import Streams

# The most values held at once. Blocks shorten in markets of over 1,024 bidders to stay under it.
_VALUES_HELD = 1024 * BLOCK


class AuctionMarket(mesa.Model):  # type: ignore[misc]
    """One replication of a scenario under one mechanism.

    `mechanism` is a Mechanism or the label of one of the scenario's, and by default its first.
    `running` turns false after the scenario's last stage, but further steps are allowed.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        mechanism: Mechanism | str | None = None,
        replication: int = 0,
    ) -> None:
        scenario = load_scenario(scenario)
        super().__init__(rng=scenario.seed)
        self._label, mechanism = pick_setting(scenario, mechanism)
        self._replication = checked("replication", replication, Whole)
        self._auctions, self._stages = scenario.auctions, scenario.stages
        self.stage = 0
        """The number of stages played."""
        self.record: StageRecord | None = None
        """The figures of the last stage."""
        streams = Streams(scenario.seed, self._replication)
        self._tie_rng = streams("ties")
        try:
            self.seller = SellerAgent(self, mechanism, streams)
            self.bidders = [
                BidderAgent(self, bidder, Streams(scenario.seed, self._replication, bidder.name))
                for bidder in scenario.members
            ]
        finally:
            # Mesa 3.3.1 keeps each model alive for ever in this counter. No agent is added later.
            getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self.datacollector = new_collector()

    def step(self) -> None:
        """Play one stage: set the price, hold the auctions, tell everybody, and log."""
        self.stage += 1
        place = f"mechanism {self._label!r}, replication {self._replication}, stage {self.stage}"
        with located(place):
            self.seller.open_stage(self.stage)
            for bidder in self.bidders:
                bidder.open_stage(self.stage, self._auctions)
            bids, won, self.record = self._hold_auctions()
            self.seller.close_stage(bids)
            for column, bidder in enumerate(self.bidders):
                view = self._view(bids, column) if bidder.policy.informed else None
                bidder.close_stage(tuple(won[:, column].tolist()), self.record.reserve, view)
                collect_bidder(self.datacollector, self.stage, bidder)
        self.datacollector.collect(self)
        self.running = self.stage < self._stages

    def _hold_auctions(self) -> tuple[Floats, Floats, StageRecord]:
        """The stage's bids (auctions, bidders); mean wins, spend and value won (3, bidders)."""
        count = len(self.bidders)
        length = min(BLOCK, _VALUES_HELD // count, self._auctions)
        bids = np.empty((count, self._auctions))
        # The extra row and column are those of "nobody", who wins what is unsold.
        values, won = np.zeros((count + 1, length)), np.zeros((3, count + 1))
        offsets = np.arange(length)
        reserve = highest = 0.0
        for block in blocks(self._auctions, length):
            size = block.stop - block.start
            reserves = self.seller.post(size)
            for row, bidder in enumerate(self.bidders):
                bidder.bid(reserves, values[row, :size], bids[row, block])
            sales = second_price(bids[:, block], reserves, self._tie_rng)
            worth = values.take(sales.winner * length + offsets[:size])
            for total, weights in zip(won, (None, sales.price, worth), strict=True):
                total += np.bincount(sales.winner, weights, count + 1)
            reserve += reserves.sum()
            highest += np.maximum(sales.highest, 0.0).sum()
        sold, revenue, welfare = (won[:, :count].sum(axis=1) / self._auctions).tolist()
        reserve, highest = float(reserve / self._auctions), float(highest / self._auctions)
        record = StageRecord(self.seller.price or 0.0, reserve, revenue, welfare, sold, highest)
        return bids.T, won[:, :count] / self._auctions, record

    def _view(self, bids: Floats, column: int) -> MarketView:
        return MarketView(copy.deepcopy(self.seller.mechanism), PastBids(bids), column)
