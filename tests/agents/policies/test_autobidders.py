import numpy as np
import pytest
from scipy.stats import sem

from rcpsim.agents import Bidder, Pacing, TargetReturn, Uniform
from rcpsim.mechanisms import Fixed, InputError, NoReserve

RIVAL = Bidder("rival", Uniform())


@pytest.fixture
def settled(play):
    """The figures of the second half of the stages, against a truthful rival."""

    def settled(policy, stages=160, auctions=4000, mechanism=NoReserve(), **keys):  # noqa: B008
        bidders = [Bidder("b", Uniform(), policy, **keys), RIVAL]
        own = play(bidders, mechanism, stages, auctions=auctions)
        return {name: column[stages // 2 :] for name, column in own.items()}

    return settled


@pytest.mark.parametrize("target", [0.002, 0.06])
def test_pacing_finds_the_factor_that_spends_its_target(settled, target):
    # A factor a spends E[(a v)^2] / 2 = a^2 / 6.
    own = settled(Pacing(target), 200)
    error = sem(own["spend"])
    assert own["spend"].mean() == pytest.approx(target, abs=4 * error)
    assert own["factor"].mean() == pytest.approx((6 * target) ** 0.5, rel=2 * error / target)


@pytest.mark.parametrize("policy", [Pacing(), Pacing(0.06), Pacing(0.1), TargetReturn()], ids=repr)
def test_a_budget_is_made_to_last_the_stage(settled, policy):
    # A stage's spend has a relative error of 3% here, and the factor half of that.
    own = settled(policy, 100, budget=0.06)
    lasted = np.nan_to_num(own["ran_out"], nan=4000) / 4000
    assert lasted.mean() > 0.97
    assert (own["factor"] / lasted).mean() == pytest.approx(0.6, rel=4 * 0.015 / 50**0.5)


def test_pacing_is_not_biased_by_a_noisy_spend(settled):
    spend = settled(Pacing(0.03, 0.05), 1500, 5)["spend"]
    assert spend.mean() == pytest.approx(0.03, abs=4 * sem(spend))


@pytest.mark.parametrize(("policy", "budget"), [(Pacing(5), None), (Pacing(), 5)])
def test_pacing_that_cannot_spend_it_all_stays_truthful(settled, policy, budget):
    assert set(settled(policy, 10, 100, Fixed(0.5), budget=budget)["factor"]) == {1}


def test_pacing_needs_something_to_aim_at_and_nothing_will_do(settled):
    with pytest.raises(InputError, match=r"bidder 'b'.*needs a target, or a budget"):
        settled(Pacing())
    assert not settled(Pacing(), 4, 10, budget=0)["spend"].any()


@pytest.mark.parametrize(("n", "ratio"), [(2, 1), (3, 1), (5, 1), (3, 2.5)])
def test_like_bidders_with_a_target_return_pay_all_that_it_allows(play, n, ratio):
    own = play([Bidder("b", Uniform(), TargetReturn(ratio), count=n)], NoReserve(), 140)
    factor, revenue = own["factor"][70:], n * own["spend"][70:]
    # The factor's errors last about 1 / rate stages, so 70 stages count as 7.
    assert factor.mean() == pytest.approx(n / (n - 1) / ratio, abs=4 * factor.std() / 7**0.5)
    assert revenue.mean() == pytest.approx(n / (n + 1) / ratio, abs=4 * revenue.std() / 7**0.5)


def test_the_ratio_is_kept_in_short_stages(settled):
    own = settled(TargetReturn(1.5), 1500, 5, Fixed(0.3))
    slack = own["utility"] - 0.5 * own["spend"]
    assert slack.mean() == pytest.approx(0, abs=4 * sem(slack))


def test_at_first_price_the_ratio_fixes_the_factor(settled):
    own = settled(TargetReturn(1.25), 10, 100, Fixed(0.3, pricing="first"))
    assert own["factor"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Pacing(0), "target must be greater than 0"),
        (lambda: Pacing(1, low=1), r"low \(1\) must be less than high"),
        (lambda: TargetReturn(0), "ratio must be greater than 0"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
