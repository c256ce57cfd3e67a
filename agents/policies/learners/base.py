"""The base class for a user's own learner."""

from abc import abstractmethod

import numpy as np

from rcpsim.agents.policies.learners.trials import Trial, TrialPolicy
from rcpsim.mechanisms.support import guards
from rcpsim.mechanisms.support.parameters import Count, Whole, checked


class FactorLearner(TrialPolicy):
    """Tries factors one by one. A subclass needs only `choose` and `credit`.

    Shading costs at once and pays only when the reserve has responded. So after a change of
    factor `delay` stages pass uncounted, and the mean utility of the next `hold` is credited.
    """

    delay: int = 1
    """The stages that the reserve takes to respond: the mechanism's window."""
    hold: int = 3
    """The stages that count towards each choice."""

    @abstractmethod
    def choose(self, rng: np.random.Generator) -> float:
        """The factor to try next."""

    @abstractmethod
    def credit(self, factor: float, utility: float) -> None:
        """Take in the mean utility per auction that the last choice earned."""

    def _plan(self, rng: np.random.Generator) -> Trial:
        factor = float(guards.amounts(guards.call(self.choose, rng), (), self.choose))
        delay, hold = checked("delay", self.delay, Whole), checked("hold", self.hold, Count)
        return self._settled(factor, delay, hold)

    def _lag(self) -> int:
        return self.delay

    def _report(self, utility: float) -> None:
        guards.call(self.credit, self._trial.factor, utility)
