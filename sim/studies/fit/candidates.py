"""The settings worth trying on a log, with lambdas and epsilons on its own scale."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import islice

import numpy as np

from rcpsim.mechanisms import DPRCP, SRCP, Clearing, Fixed, Mechanism, Quantile
from rcpsim.mechanisms.noise import Noise
from rcpsim.scenarios.files.from_log import Outline
from rcpsim.sim.studies.fit.sample import Sample

# Prices are aimed at leaving these shares of the auctions unsold.
_UNSOLD = (0.005, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)
# The noise's scale, as a share of the typical highest bid.
_NOISE_SCALES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)


def clearing_settings(sample: Sample, noise: str) -> list[Mechanism]:
    """Clearing settings, with DP-RCP and sRCP unless floors hid bids. None of them skips.

    None aims at a price of 0. DP-RCP would then ignore the bids and score an IC of 1, although
    its reserves would be as much the log's doing, through epsilon, as any other's.
    """
    if not (prices := _aims(sample)):
        return []
    lambdas = _lambdas(sample, prices)
    found: list[Mechanism] = [Clearing(lam) for lam in lambdas]
    for epsilon in [] if sample.sight.hides else _epsilons(sample, _NOISE_SCALES):
        found += [DPRCP(lam, epsilon, noise) for lam in lambdas]
        # Noise on the bids moves the price, so the same prices take other lambdas.
        smoothed = _lambdas(sample, prices, Noise.of(noise, epsilon))
        found += [SRCP(lam, epsilon, noise) for lam in smoothed if lam]
    return found


def quantile_settings(sample: Sample) -> list[Mechanism]:
    """Quantiles of the highest bid, for a sample that holds the winners' bids alone."""
    shares = (sample.bids.over(price) / sample.law.bidding for price in _aims(sample))
    kept = {_rounded(min(share, 1.0), 4, ROUND_CEILING) for share in shares}
    return [Quantile(round(1 - share, 12)) for share in sorted(kept)]


def fixed_settings(sample: Sample, decimals: int | None) -> list[Mechanism]:
    """Fixed prices. Values recovered from the top bids are too unsure to put one among them."""
    prices = {_rounded(price, 4, ROUND_FLOOR) for price in _aims(sample, most_unsold=0.9)}
    prices = prices if decimals is None else {round(price, decimals) for price in prices}
    return [Fixed(price) for price in sorted(prices) if price > sample.sight.lowest]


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


def _aims(sample: Sample, most_unsold: float = 1.0) -> list[float]:
    """A spread of prices that the log can judge, and the one that earns most."""
    if not sample.highest.over(0.0):
        return []
    lowest = sample.sight.lowest
    fine = np.maximum(sample.highest.landmarks(np.linspace(0, most_unsold, 1000)), lowest)
    best = float(fine[sample.revenues(fine).argmax()])
    return sorted({max(price, lowest) for price in (*_prices(sample, _UNSOLD), best)})


def _rounded(number: float, digits: int, way: str) -> float:
    return float(Context(digits, way).create_decimal(f"{number:.10g}"))


def _lambdas(
    sample: Sample, prices: list[float], noise: Noise | None = None, digits: int = 4
) -> list[float]:
    # Rounded up, which lowers the price: just over a common bid, it would lose all those sales.
    exact = (sample.bids.over(price, noise) / sample.auctions for price in prices)
    return sorted({_rounded(lam, digits, ROUND_CEILING) for lam in exact})


def _epsilons(sample: Sample, scales: tuple[float, ...]) -> list[float]:
    [typical] = _prices(sample, (0.5,))
    return [float(f"{1 / (scale * typical):.3g}") for scale in scales]
