"""The figures of a stage. They are apart from the collectors so that results load without Mesa."""

from typing import NamedTuple


class StageRecord(NamedTuple):
    """The market's figures for one stage. All but `price` are means per auction, sold or not."""

    price: float
    """What the mechanism learned, before noise and skips. 0 while it has seen no bids.
    Of personal prices, this and `reserve` are the means over the bidders."""
    reserve: float
    revenue: float
    welfare: float
    match_rate: float
    highest_bid: float


STAGE_FIGURES = StageRecord._fields
BIDDER_FIGURES = (
    "utility",
    "spend",
    "win_rate",
    "factor",
    "value",
    "bid",
    "reserve",
    "budget_left",
    "ran_out",
)
