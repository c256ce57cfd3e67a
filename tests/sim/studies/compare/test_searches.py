import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from rcpsim.sim.studies.compare.equilibrium import find_equilibrium
from rcpsim.sim.studies.compare.game import Game
from rcpsim.sim.studies.compare.responses import best_response, maximum_mean_cycle


class Formula(Game):
    """Two bidders, whose payoff is `payoff(group, own factor, other's factor)`."""

    places, step = (0, 1), None

    def __init__(self, payoff):
        self.payoff = payoff

    def utility(self, group, play, teacher):
        own = play.profile[group] if play.group is None else play.factor
        return np.array([self.payoff(group, own, play.profile[1 - group])])

    def outcome(self, profile):
        raise NotImplementedError

    def negligible(self, group):
        return 1e-10


@given(arrays(float, (5, 5), elements=st.integers(-9, 9)))
def test_the_best_cycle_equals_brute_force(weights):
    def mean(cycle):
        return weights[np.roll(cycle, 1), cycle].mean()

    cycles = [list(c) for size in range(1, 6) for c in itertools.permutations(range(5), size)]
    assert mean(maximum_mean_cycle(weights, 1e-9)) == pytest.approx(max(map(mean, cycles)))


@pytest.mark.parametrize(
    ("payoff", "best"),
    [
        (lambda x: 0.0, 1.0),
        (lambda x: -x, 0.1),
        (lambda x: -((x - 0.993) ** 2), 0.993),
        (lambda x: -((x - 0.107) ** 2), 0.107),
        (lambda x: -max(x - 0.437, 0), 0.437),
        (lambda x: -max(x - 0.112, 0), 0.112),
        (lambda x: max(-((x - 0.8) ** 2), 0.001 - 50 * (x - 0.312) ** 2), 0.312),
    ],
)
def test_best_response_is_global_and_ties_go_to_the_larger(payoff, best):
    game = Formula(lambda group, own, other: payoff(own))
    assert best_response(game, (1.0, 1.0), 0, 1.0) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("slope", [0.5, 1.0])
def test_finds_the_equilibrium_even_if_plain_best_responses_cycle(slope):
    def payoff(group, own, other):
        return -((own - 0.6 - (slope if group else -slope) * (other - 0.6)) ** 2)

    search = find_equilibrium(Formula(payoff), 1.0)
    assert (search.status, search.profile) == ("converged", pytest.approx((0.6, 0.6), abs=1e-3))


def test_a_game_without_an_equilibrium_is_not_called_converged():
    search = find_equilibrium(
        Formula(lambda group, own, other: (group - 0.5) * (own - other) ** 2), 1.0
    )
    assert search.status in ("cycles", "unsettled")
    assert search.remaining.max() > 0.01


def test_a_bidder_that_becomes_indifferent_goes_back_to_truthful():
    def payoff(group, own, other):
        return -((own - 0.5) ** 2) * (group == 1 or other > 0.9)

    assert find_equilibrium(Formula(payoff), 1.0).profile == pytest.approx((1.0, 0.5), abs=1e-4)
