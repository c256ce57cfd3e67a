"""A learner of your own. Try it with: rcpsim run examples/custom_learner.toml"""

from rcpsim.agents import FactorLearner


class ExploreThenCommit(FactorLearner):
    """Tries each factor once, and then keeps to the best."""

    def __init__(self, factors=(1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)):
        self.untried, self.utilities = list(factors), {}

    def choose(self, rng):
        return self.untried.pop(0) if self.untried else max(self.utilities, key=self.utilities.get)

    def credit(self, factor, utility):
        self.utilities.setdefault(factor, utility)
