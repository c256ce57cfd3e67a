import numpy as np
import pytest
from scipy import stats

from rcpsim.agents import Discrete, Exponential, Lognormal, SciPyValues, Uniform
from rcpsim.mechanisms import InputError

SIZE = 20_000


def conditioned(law, low, high):
    return lambda x: (
        (law.cdf(np.clip(x, low, high)) - law.cdf(low)) / (law.cdf(high) - law.cdf(low))
    )


@pytest.mark.parametrize(
    ("values", "cdf"),
    [
        (Lognormal(1, 0.5), stats.lognorm(0.5, scale=np.e).cdf),
        (Lognormal(0, 0.5, max=2.5), conditioned(stats.lognorm(0.5), 0, 2.5)),
        (Lognormal(0, 0.5, max=0.2), conditioned(stats.lognorm(0.5), 0, 0.2)),
        (Uniform(1, 3, max=1.5), stats.uniform(1, 0.5).cdf),
        (Exponential(4), stats.expon(scale=4).cdf),
        (Exponential(4, max=0.1), stats.truncexpon(0.025, scale=4).cdf),
        (SciPyValues(stats.gamma(2), max=3), conditioned(stats.gamma(2), 0, 3)),
        (SciPyValues(stats.norm(1, 1), min=0), stats.truncnorm(-1, np.inf, 1).cdf),
        (SciPyValues(stats.Normal(), min=2), stats.truncnorm(2, np.inf).cdf),
    ],
)
def test_draws_and_law_follow_the_distribution(values, cdf):
    drawn = values.draw(SIZE, np.random.default_rng(0))
    assert stats.kstest(drawn, cdf).pvalue > 1e-4
    law, x, step = values._law(), np.quantile(drawn, [0.1, 0.5, 0.9]), 1e-7
    assert law.sf(x) == pytest.approx(1 - cdf(x))
    assert law.isf(law.sf(x)) == pytest.approx(x)
    assert law.pdf(x) == pytest.approx((cdf(x + step) - cdf(x - step)) / (2 * step), rel=1e-5)


@pytest.mark.parametrize(
    ("values", "chances"),
    [
        (Discrete([0, 1, 2, 3], [1, 0, 3, 9], max=2), [0.25, 0, 0.75]),
        (Discrete([0, 2]), [0.5, 0, 0.5]),
        (SciPyValues(stats.poisson(1), max=2), [0.4, 0.4, 0.2]),
        (SciPyValues(stats.poisson(2, loc=-4), min=0, max=1.5), [5 / 7, 2 / 7]),
        (SciPyValues(stats.logser(0.5, loc=-4), min=0, max=1), [5 / 7, 2 / 7]),
        (SciPyValues(stats.hypergeom(4, 2, 2), min=1), [0, 4 / 5, 1 / 5]),
        (
            SciPyValues(stats.rv_discrete(values=([0.5, 1.2, 2.5], [0.2, 0.2, 0.6])), min=1.2),
            [0, 0.25, 0.75],
        ),
        (SciPyValues(stats.poisson(9), min=1, max=2), [0, 2 / 11, 9 / 11]),
    ],
)
def test_atoms_at_the_limits_are_kept(values, chances):
    drawn = values.draw(SIZE, np.random.default_rng(0)).astype(int)
    assert np.bincount(drawn) / SIZE == pytest.approx(chances, abs=4 * 0.5 / np.sqrt(SIZE))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Lognormal(0, 0), "sigma must be greater than 0"),
        (lambda: Lognormal(800, 1), "values over"),
        (lambda: Uniform(2, 1), "must be above low"),
        (lambda: Uniform(2, 3, max=1), "less than 1e-06"),
        (lambda: Discrete([1, 2], [1]), "2 points but 1 weights"),
        (lambda: Discrete([1, -2]), "points item 2 must be greater"),
        (lambda: Discrete([1, 2], [0, 0]), "no point has a weight"),
        (lambda: SciPyValues(stats.norm(10)), "can be negative. Add min = 0"),
        (lambda: SciPyValues(stats.pareto(1)), "no finite mean"),
        (lambda: SciPyValues(stats.invweibull(0.7)), "no finite mean"),
        (lambda: SciPyValues(stats.vonmises(4, 5), min=0), "Use vonmises_line"),
        (lambda: SciPyValues(3), "not a SciPy distribution"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(InputError, match=message):
        build()
