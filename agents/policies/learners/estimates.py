"""Mean utilities of a set of choices, and their noise."""

import math
from typing import TypeAlias

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats

Choice: TypeAlias = int | tuple[int, int]

# The noise is averaged over about this many trials.
_NOISE_MEMORY = 100


class Estimates:
    """A table of mean utilities. Its unit of money is the noise that it measures."""

    def __init__(self, *shape: int) -> None:
        self.means = np.zeros(shape)
        self.counts = np.zeros(shape)
        self.trials = 0
        self.repeats = 0
        """The trials of a choice that had been tried before. Only they show the noise."""
        self.noise = 0.0
        """The standard deviation of one trial's utility."""

    def add(self, choice: Choice, utility: float) -> None:
        count, mean = self.counts.item(choice), self.means.item(choice)
        error = utility - mean
        self.trials += 1
        self.counts[choice], self.means[choice] = count + 1, mean + error / (count + 1)
        if count:
            self.repeats += 1
            weight = 1 / min(self.repeats, _NOISE_MEMORY)
            square = error**2 * count / (count + 1)
            self.noise = math.sqrt((1 - weight) * self.noise**2 + weight * square)

    def upper_bounds(self, exploration: float) -> Floats:
        """Each mean plus `exploration` times the UCB1 bonus. Meaningless for an untried choice."""
        bonus = exploration * self.noise * math.sqrt(2 * math.log(self.trials + 1))
        bounds: Floats = self.means + bonus / np.sqrt(np.maximum(self.counts, 1))
        return bounds


def best_of(scores: Floats, rng: np.random.Generator) -> int:
    """The place of the highest score. Ties are drawn, or like learners would move in step."""
    best = (scores == scores[scores.argmax()]).nonzero()[0]
    return int(best[0] if best.size == 1 else best[rng.integers(best.size)])
