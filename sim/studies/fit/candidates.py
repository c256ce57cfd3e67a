"""The settings worth trying on a log, with lambdas and epsilons on its own scale."""

from decimal import ROUND_CEILING, Context
from itertools import islice

import numpy as np

from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Mechanism
from rcpsim.mechanisms.noise import Noise
from rcpsim.scenarios.files.from_log import Outline
from rcpsim.sim.studies.fit.sample import Sample

# Prices are aimed at leaving these shares of the auctions unsold.
_UNSOLD = (0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)
# The noise's scale, as a share of the typical highest bid.
_NOISE_SCALES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)


def candidates(sample: Sample, noise: str) -> list[Mechanism]:
    """Clearing, DP-RCP and sRCP settings, none of which skips.

    None aims at a price of 0. DP-RCP would then ignore the bids and score an IC of 1, although
    its reserves would be as much the log's doing, through epsilon, as any other's.
    """
    if not sample.highest.over(0.0):
        return []
    prices = sorted({*_prices(sample, _UNSOLD), _best_price(sample)})
    lambdas = _lambdas(sample, prices)
    found: list[Mechanism] = [Clearing(lam) for lam in lambdas]
    for epsilon in _epsilons(sample, _NOISE_SCALES):
        found += [DPRCP(lam, epsilon, noise) for lam in lambdas]
        # Noise on the bids moves the price, so the same prices take other lambdas.
        smoothed = _lambdas(sample, prices, Noise.of(noise, epsilon))
        found += [SRCP(lam, epsilon, noise) for lam in smoothed if lam]
    return found


def outline(sample: Sample, named: int) -> Outline:
    """What a scenario of the log starts from, with at most `named` bidders by name."""
    return Outline(
        largest=[code for code, _, _ in islice(sample.ranking(), named)],
        lambdas=_lambdas(sample, _prices(sample, (0.1, 0.4)), digits=3),
        epsilon=_epsilons(sample, (1 / 4,))[0],
        revenue=sample.baseline,
    )


def _prices(sample: Sample, unsold: tuple[float, ...]) -> list[float]:
    return [float(price) for price in sample.highest.landmarks(np.array(unsold))]


def _best_price(sample: Sample) -> float:
    prices = sample.highest.landmarks(np.linspace(0, 1, 1000))
    return float(prices[sample.revenues(prices).argmax()])


def _lambdas(
    sample: Sample, prices: list[float], noise: Noise | None = None, digits: int = 4
) -> list[float]:
    # Rounded up, which lowers the price: just over a common bid, it would lose all those sales.
    rounding = Context(digits, ROUND_CEILING)
    exact = (sample.bids.over(price, noise) / sample.auctions for price in prices)
    return sorted({float(rounding.create_decimal(f"{lam:.10g}")) for lam in exact})


def _epsilons(sample: Sample, scales: tuple[float, ...]) -> list[float]:
    [typical] = _prices(sample, (0.5,))
    return [float(f"{1 / (scale * typical):.3g}") for scale in scales]
