"""A subclass of a built-in mechanism may use an option's name for something of its own."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from rcpsim.mechanisms import Clearing, PastBids
from rcpsim.mechanisms.labels import label
from rcpsim.mechanisms.posting import PriceSetter


class Divided(Clearing):
    def fit(self, bids, rng):
        return super().fit(bids, rng) / self.smoothing


@dataclass(frozen=True)
class Field(Divided):
    smoothing: float
    other: int = 0


class After(Divided):
    def __init__(self, lam, smoothing):
        super().__init__(lam)
        self.smoothing = smoothing


class Before(Divided):
    def __init__(self, lam):
        self.smoothing = 4
        super().__init__(lam)


class OnClass(Divided):
    smoothing = 4


class Property(Divided):
    @property
    def smoothing(self):
        return 4


@pytest.mark.parametrize(
    ("cls", "given", "shown"),
    [
        (Field, (1, 4, 7), "lambda=1 smoothing=4 other=7"),
        (After, (1, 4), "lambda=1 smoothing=4"),
        (Before, (1,), "lambda=1"),
        (OnClass, (1,), "lambda=1"),
        (Property, (1,), "lambda=1"),
    ],
)
@pytest.mark.parametrize("option", [None, 0.5])
def test_the_name_stays_its_own_and_the_option_still_works(cls, given, shown, option):
    mechanism = pickle.loads(pickle.dumps(cls(*given)))
    assert label(mechanism).partition(" ")[2] == shown
    setter = PriceSetter(mechanism.with_options(smoothing=option), ["a", "b"])
    for bid in (8.0, 16.0):
        setter.learn(PastBids([[bid, bid]]), np.random.default_rng(0))
    assert setter.price == (3 if option else 4)
