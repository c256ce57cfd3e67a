"""Bidders: their value distributions, their policies, and the Mesa agents that play them."""

from rcpsim.agents.adaptive import Pacing, Schedule, Surplus
from rcpsim.agents.bidder import Bidder
from rcpsim.agents.learners.bandit import Bandit
from rcpsim.agents.learners.base import FactorLearner
from rcpsim.agents.learners.gradient import Gradient
from rcpsim.agents.learners.lookahead import Lookahead
from rcpsim.agents.learners.q_learning import QLearning
from rcpsim.agents.policy import Feedback, MarketView, Policy
from rcpsim.agents.static import Curve, Shade, Truthful
from rcpsim.agents.values import Discrete, Exponential, Lognormal, SciPyValues, Uniform, Values

__all__ = [
    "Bandit",
    "Bidder",
    "Curve",
    "Discrete",
    "Exponential",
    "FactorLearner",
    "Feedback",
    "Gradient",
    "Lognormal",
    "Lookahead",
    "MarketView",
    "Pacing",
    "Policy",
    "QLearning",
    "Schedule",
    "SciPyValues",
    "Shade",
    "Surplus",
    "Truthful",
    "Uniform",
    "Values",
]
