"""A policy of your own. Try it with: rcpsim run examples/custom_policy.toml"""

import numpy as np

from rcpsim.agents import Policy


class HideLosingBids(Policy):
    """Bids its value where that meets the reserve, and a small share of it elsewhere.

    A bid under the reserve loses anyway, so this costs nothing now, and the seller learns from it.
    """

    def __init__(self, share=0.1):
        self.share = share

    def bid(self, values, reserves):
        return np.where(values >= reserves, values, self.share * values)
