"""The baseline: the same market as a plain Mesa model that loops over auctions."""

import math

import mesa


class LoopBidder(mesa.Agent):
    def __init__(self, model):
        super().__init__(model)
        self.utility = 0.0

    def bid(self):
        while (value := self.random.lognormvariate(0, 0.5)) > 2.5:
            pass
        return value


class LoopMarket(mesa.Model):
    """Truthful bidders with the paper's values, under the clearing price."""

    def __init__(self, bidders, auctions, lam):
        super().__init__(rng=0)
        self.bidders = [LoopBidder(self) for _ in range(bidders)]
        self.auctions, self.lam, self.reserve, self.revenue = auctions, lam, 0.0, 0.0
        self.datacollector = mesa.DataCollector({"revenue": "revenue"}, {"utility": "utility"})

    def step(self):
        seen, self.revenue = [], 0.0
        for bidder in self.bidders:
            bidder.utility = 0.0
        for _ in range(self.auctions):
            bids = [bidder.bid() for bidder in self.bidders]
            seen += bids
            *_, second, first = sorted(bids)
            if first >= self.reserve:
                price = max(second, self.reserve)
                self.revenue += price / self.auctions
                self.bidders[bids.index(first)].utility += (first - price) / self.auctions
        self.reserve = sorted(seen, reverse=True)[math.floor(self.lam * self.auctions)]
        self.datacollector.collect(self)
