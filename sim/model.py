"""The Mesa model: one seller, its bidders, and one step a stage."""

import mesa
import numpy as np

from rcpsim.agents import MarketView
from rcpsim.agents.bidder_agent import BidderAgent
from rcpsim.agents.seller_agent import SellerAgent
from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.arrays import BLOCK, Floats, blocks
from rcpsim.mechanisms.auction import second_price
from rcpsim.mechanisms.component import is_builtin, own_copy
from rcpsim.mechanisms.errors import located
from rcpsim.mechanisms.parameters import Whole, checked
from rcpsim.scenarios.files import ScenarioLike, load_scenario
from rcpsim.scenarios.scenario import pick_setting
from rcpsim.sim.collectors import collect_bidder, new_collector
from rcpsim.sim.records import StageRecord
from rcpsim.sim.streams import Streams

# The most values held at once. Blocks shorten in markets of over 512 bidders to stay under it.
_VALUES_HELD = 512 * BLOCK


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
            bids = self._space_for_bids(self.seller.open_stage())
            for bidder in self.bidders:
                bidder.open_stage(self.stage, self._auctions)
            reserve, highest = self._hold_auctions(bids.T)
            self.seller.close_stage(bids)
            revenue = welfare = sold = 0.0
            for column, bidder in enumerate(self.bidders):
                view = self._view(bids, column) if bidder.policy.informed else None
                outcome = bidder.close_stage(reserve, view)
                collect_bidder(self.datacollector, bidder.name, outcome)
                revenue += outcome.spend
                welfare += outcome.spend + outcome.utility
                sold += outcome.win_rate
        price = self.seller.price or 0.0
        self.record = StageRecord(price, reserve, revenue, welfare, min(sold, 1.0), highest)
        self.datacollector.collect(self)
        self.running = self.stage < self._stages

    def _space_for_bids(self, forgotten: Floats | None) -> Floats:
        """An array of shape (auctions, bidders). Fresh memory is slow, so an old one serves again,
        unless a plug-in or an informed policy may have kept it."""
        informed = any(bidder.policy.informed for bidder in self.bidders)
        if forgotten is not None and is_builtin(self.seller.mechanism) and not informed:
            return forgotten
        return np.empty((len(self.bidders), self._auctions)).T

    def _hold_auctions(self, bids: Floats) -> tuple[float, float]:
        """Fill `bids`, of shape (bidders, auctions). Return the mean reserve and highest bid."""
        reserve = highest = 0.0
        for block in blocks(self._auctions, min(BLOCK, _VALUES_HELD // len(bids))):
            reserves = self.seller.post(block.stop - block.start)
            for row, bidder in enumerate(self.bidders):
                bidder.bid(reserves, bids[row, block])
            sales = second_price(bids[:, block], reserves, self._tie_rng)
            for row, bidder in enumerate(self.bidders):
                bidder.settle(sales, row)
            reserve += float(reserves.sum())
            highest += float(np.maximum(sales.highest, 0.0).sum())
        return reserve / self._auctions, highest / self._auctions

    def _view(self, bids: Floats, column: int) -> MarketView:
        return MarketView(own_copy(self.seller.mechanism), PastBids(bids), column)
