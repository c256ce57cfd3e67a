"""A mechanism of your own. Try it with: rcpsim run examples/custom_mechanism.toml"""

import numpy as np

from rcpsim.mechanisms import Mechanism


class ShareOfMedian(Mechanism):
    """A share of the median of each auction's highest bid."""

    def __init__(self, share=0.5):
        self.share = share

    def fit(self, bids, rng):
        return self.share * np.median(bids.highest) if bids.highest.size else 0.0
