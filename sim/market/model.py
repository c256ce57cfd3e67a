"""The Mesa model: one seller, its bidders, and one step a stage."""

import mesa

from rcpsim.agents.bidder_agent import BidderAgent
from rcpsim.agents.seller_agent import SellerAgent
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.auction import second_price
from rcpsim.mechanisms.support.errors import located
from rcpsim.mechanisms.support.parameters import Whole, checked
from rcpsim.scenarios.files.reading import ScenarioLike, load_scenario
from rcpsim.scenarios.scenario import pick_setting
from rcpsim.sim.market.book import StageBook
from rcpsim.sim.market.collectors import collect, new_collector
from rcpsim.sim.market.records import StageRecord
from rcpsim.sim.market.streams import Streams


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
        """Play one stage of the paper's protocol."""
        self.stage += 1
        seller, bidders = self.seller, self.bidders
        place = f"mechanism {self._label!r}, replication {self._replication}, stage {self.stage}"
        with located(place):
            seller.open_stage()  # It learns a price from past bids.
            for bidder in bidders:
                bidder.open_stage(self.stage, self._auctions)

            book = StageBook(seller, bidders, self._auctions)
            for bids in book.blocks():
                reserves = seller.post(bids.shape[1])
                for bidder, own in zip(bidders, bids, strict=True):
                    bidder.bid(reserves, own)
                sales = second_price(bids, reserves, self._tie_rng)
                for row, bidder in enumerate(bidders):
                    bidder.settle(sales, row)
                book.enter(reserves, sales)

            seller.close_stage(book.bids)
            outcomes = [bidder.close_stage(*book.news(row)) for row, bidder in enumerate(bidders)]
        self.record = book.record(outcomes)
        collect(self, outcomes)
        self.running = self.stage < self._stages
