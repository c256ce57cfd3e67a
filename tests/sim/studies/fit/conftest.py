import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def as_log():
    """A row for each bid of a matrix of shape (auctions, bidders), where NaN is no bid."""

    def as_log(matrix):
        matrix = np.asarray(matrix, dtype=float)
        auction, bidder = np.nonzero(~np.isnan(matrix))
        names = np.array([f"b{column}" for column in range(matrix.shape[1])])
        return pd.DataFrame(
            {"auction": auction, "bidder": names[bidder], "bid": matrix[auction, bidder]}
        )

    return as_log


@pytest.fixture(scope="session")
def market():
    """Bids in cents from a large bidder who is always there and two small ones who may not be."""

    def market(auctions, seed=0):
        rng = np.random.default_rng(seed)
        bids = rng.lognormal([1.0, 0.3, 0.3], 0.4, (auctions, 3)).round(2)
        return np.where(rng.random(bids.shape) < [1, 0.6, 0.6], bids, np.nan)

    return market
