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


@pytest.fixture(scope="session")
def floored(as_log):
    """The log of a matrix of bids under each auction's floor, with the auctions left unsold."""

    def floored(bids, floor, **columns):
        floor = np.broadcast_to(floor, len(bids))
        auctions = pd.DataFrame({"auction": range(len(bids)), "floor": floor, **columns})
        return auctions.merge(as_log(np.where(bids >= floor[:, None], bids, np.nan)), how="left")

    return floored


@pytest.fixture(scope="session")
def pair_earns():
    """The revenue from two bidders with values uniform on [0, 1], under either pricing."""
    return lambda reserve: 1 / 3 + reserve**2 - 4 / 3 * reserve**3


@pytest.fixture(scope="session")
def near():
    """Whether a row's lift is within four of its own standard errors of `true`."""
    return lambda row, true: (
        abs(row["lift"] - true) < 4 * (row["lift_high"] - row["lift_low"]) / 3.92
    )
