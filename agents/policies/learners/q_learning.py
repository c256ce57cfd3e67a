"""Q-learning whose state is the last factor."""

from dataclasses import dataclass

import numpy as np

from rcpsim.agents.policies.factors import Levels
from rcpsim.agents.policies.learners.alarm import Alarm
from rcpsim.agents.policies.learners.blind import BlindLearner
from rcpsim.agents.policies.learners.estimates import Estimates, best_of
from rcpsim.agents.policies.learners.trials import Trial
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.parameters import Positive, Share

# Updates of the whole table before each choice.
_SWEEPS = 4


@dataclass
class QLearning(BlindLearner, kind="q-learning"):
    """Learns what each factor is worth after each other, so it can find cycles.

    The next state is simply the factor chosen, so every remembered move can be replayed through
    the Q-learning update, as in Sutton's Dyna-Q. It explores by optimism, and starts afresh when
    its utilities show that the market has changed.
    """

    levels: Levels = 19
    patience: Share = 1.0
    """The discount factor per stage. At 1 it seeks the best long-run mean."""
    exploration: Positive = 0.4
    """Scales the bonus of a move that has seldom been tried."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._factors = self._grid(self.levels)
        self._state = self._action = self.levels - 1
        places = np.arange(self.levels)
        # Each level's neighbours on the coarse grid, which is every other level and the last.
        self._above = np.minimum(places + places % 2, self.levels - 1)
        self._below = np.where(self._above == places, places, places - 1)
        self._coarse = np.outer(self._above == places, self._above == places)
        self._start(audit=True)

    def stages_to_settle(self, lag: int) -> int:
        return self._opening_stages(lag) + 5 * self.levels**2 * (self.delay or lag) // 4

    def _opening_stages(self, lag: int) -> int:
        return super()._opening_stages(lag) + int(self._coarse.sum()) * (self.delay or lag)

    def _start(self, audit: bool) -> None:
        self._estimates = Estimates(self.levels, self.levels)
        self._alarm = Alarm(self._estimates, audit)
        self._worth = np.zeros(self.levels)

    def _hopes(self) -> Floats:
        """An optimistic utility for each move, of shape (last factor, next factor).

        All moves on the coarse grid get tried. Any other is hoped to be as good as the best
        coarse move around it, so it is tried only where that could pay.
        """
        tried = self._estimates.counts > 0
        bounds = self._estimates.upper_bounds(self.exploration)
        rows = np.maximum(bounds[self._below], bounds[self._above])
        hopes = np.where(tried, bounds, np.maximum(rows[:, self._below], rows[:, self._above]))
        lure = 3 * np.abs(bounds).max()  # Enough to pay for the detour to a move.
        hopes[self._coarse & ~tried] = lure
        if self._alarm.due is not None:
            hopes[self._alarm.due] = lure
        return hopes

    def _plan(self, rng: np.random.Generator) -> Trial:
        hopes, discount = self._hopes(), self.patience**self._delay
        for _ in range(_SWEEPS):
            q = hopes + discount * self._worth
            # Half steps, since whole ones would swing for ever with the period of a cycle.
            self._worth = (self._worth + q.max(axis=1)) / 2
            self._worth -= self._worth.max()
        self._action = best_of(q[self._state], rng)
        # Held for the whole delay, the last factor alone decides the reserve that the next meets.
        return Trial(self._factors[self._action], 0, self._delay)

    def _report(self, utility: float) -> None:
        self._alarm.watch((self._state, self._action), utility)
        self._estimates.add((self._state, self._action), utility)
        self._state = self._action
        if self._alarm.ringing:
            self._start(audit=False)
