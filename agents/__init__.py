"""Bidders: their value distributions, their policies, and the Mesa agents that play them."""

from rcpsim.agents.bidder import Bidder
from rcpsim.agents.policy import Feedback, MarketView, Policy
from rcpsim.agents.static import Curve, Shade, Truthful
from rcpsim.agents.values import Discrete, Exponential, Lognormal, SciPyValues, Uniform, Values

__all__ = [
    "Bidder",
    "Curve",
    "Discrete",
    "Exponential",
    "Feedback",
    "Lognormal",
    "MarketView",
    "Policy",
    "SciPyValues",
    "Shade",
    "Truthful",
    "Uniform",
    "Values",
]
