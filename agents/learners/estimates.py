"""Mean utilities of a set of choices, their noise, and an alarm for a changed market."""

import math

import numpy as np

from rcpsim.mechanisms.arrays import Floats

# The noise is averaged over about this many trials.
_NOISE_MEMORY = 100
# Page's cumulative sum, in standard deviations: each surprise counts for at most _CAP, less
# _SLACK, and the alarm rings at _ALARM.
_CAP, _SLACK, _ALARM = 3.0, 1.0, 20.0


class Estimates:
    """A table of mean utilities. Its unit of money is the noise that it measures."""

    def __init__(self, *shape: int) -> None:
        self.means = np.zeros(shape)
        self.counts = np.zeros(shape)
        self.trials = 0
        self._repeats = 0
        self._variance = 0.0
        self._rise = self._fall = 0.0

    @property
    def outdated(self) -> bool:
        """Whether utilities have lately kept to one side of their means, beyond chance."""
        return max(self._rise, self._fall) > _ALARM

    def add(self, choice: int | tuple[int, int], utility: float) -> None:
        count = float(self.counts[choice])
        error = utility - float(self.means[choice])
        self.trials += 1
        self.counts[choice] += 1
        self.means[choice] += error / (count + 1)
        if count:
            self._watch(error * math.sqrt(count / (count + 1)))

    def upper_bounds(self, exploration: float) -> Floats:
        """Each mean plus `exploration` times the UCB1 bonus. Meaningless for an untried choice."""
        spread = 2 * self._variance * math.log(self.trials + 1)
        bounds: Floats = self.means + exploration * np.sqrt(spread / np.maximum(self.counts, 1))
        return bounds

    def _watch(self, error: float) -> None:
        self._repeats += 1
        # Without noise, rounding error must not ring the alarm.
        noise = max(math.sqrt(self._variance), 1e-9 * float(self.means.max()))
        if noise:
            surprise = min(max(error / noise, -_CAP), _CAP)
            self._rise = max(self._rise + surprise - _SLACK, 0.0)
            self._fall = max(self._fall - surprise - _SLACK, 0.0)
        self._variance += (error**2 - self._variance) / min(self._repeats, _NOISE_MEMORY)


def best_of(scores: Floats, rng: np.random.Generator) -> int:
    """The place of the highest score. Ties are drawn, or like learners would move in step."""
    best = (scores == scores.max()).nonzero()[0]
    return int(best[0] if best.size == 1 else rng.choice(best))
