"""Choosing the setting that earns most on a sample, among those that meet an IC floor."""

from collections.abc import Sequence

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.sim.studies.fit.plan import is_noisy
from rcpsim.sim.studies.fit.sample import Sample

# Noise is a burden to run, so it must add this share to the lift of a plain price.
_NOISE_MARGIN = 0.01


def ic(temptation: float, skip_rate: float) -> float:
    """The IC metric. A skipped auction has no reserve, and so gives no reason to shade."""
    return 1 - (1 - skip_rate) * temptation


def choose(
    sample: Sample, settings: Sequence[Mechanism], min_ic: float, *, skips: bool = True
) -> Mechanism | None:
    """The best of `settings`, each at the least skip rate that meets `min_ic`.

    Without `skips`, one that needs them is out. It is None if none beats leaving things alone.
    """
    merits = [(_merit(sample, setting), setting) for setting in settings]
    best = None
    to_beat = 1e-13 * sample.baseline
    # Skipping scales the lift down, so most settings are ruled out before all their ICs are known.
    for merit, setting in sorted(merits, key=lambda pair: -pair[0]):
        skip_rate = 0.0
        for buyer in sample.buyers:
            if (1 - skip_rate) * merit > to_beat:
                skip_rate = max(skip_rate, _least_skip_rate(buyer.temptation(setting), min_ic))
        if (1 - skip_rate) * merit > to_beat and (skips or not skip_rate):
            best = setting.with_options(skip_rate=skip_rate)
            to_beat = (1 - skip_rate) * merit * (1 + 1e-9)  # Rounding error mustn't break ties.
    return best


def _merit(sample: Sample, setting: Mechanism) -> float:
    """The lift on the sample, less one sale at the price.

    A fitted price can sit just under a bid and keep that sale, which on new bids it won't.
    """
    law = reserve_law(setting, sample.law)
    lift = sample.revenue(law) - sample.baseline - sample.sale(law.price) * (1 + 1e-9)
    return lift / (1 + _NOISE_MARGIN * is_noisy(setting))


def _least_skip_rate(temptation: float, min_ic: float) -> float:
    """In whole percent. Trying each, in place of solving, is safe from rounding."""
    return next(percent / 100 for percent in range(101) if ic(temptation, percent / 100) >= min_ic)
