from .bidder import Bidder as Bidder
from .policies.adaptive import Schedule as Schedule, Surplus as Surplus
from .policies.autobidders import Pacing as Pacing, TargetReturn as TargetReturn
from .policies.base import Feedback as Feedback, MarketView as MarketView, Policy as Policy
from .policies.first_price.equilibrium import Equilibrium as Equilibrium
from .policies.first_price.landscape import Landscape as Landscape
from .policies.learners.bandit import Bandit as Bandit
from .policies.learners.base import FactorLearner as FactorLearner
from .policies.learners.exploit import Exploit as Exploit
from .policies.learners.gradient import Gradient as Gradient
from .policies.learners.lookahead import Lookahead as Lookahead
from .policies.learners.q_learning import QLearning as QLearning
from .policies.learners.rule_learner import RuleLearner as RuleLearner
from .policies.static import Curve as Curve, Shade as Shade, Truthful as Truthful
from .policies.threshold import Threshold as Threshold
from .values.kinds import (
    Discrete as Discrete,
    Exponential as Exponential,
    Lognormal as Lognormal,
    SciPyValues as SciPyValues,
    Uniform as Uniform,
    Values as Values,
)
