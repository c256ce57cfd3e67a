"""One bidder's best constant factor, and its best sequence of factors."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.sim.studies.compare.game import Game, Play, Profile

LOWEST, HIGHEST = 0.1, 1.0
_SPACING = 0.025
# The whole range is scanned at these factors, and the best peaks are then refined.
SCAN: list[float] = np.linspace(LOWEST, HIGHEST, 37).round(3).tolist()
# The factors of a dynamic strategy, largest first so that ties go to the larger.
DYNAMIC = SCAN[::-2]
_PEAKS = 3


def best_response(
    game: Game, profile: Profile, group: int, patience: float, *, nearby: bool = False
) -> float:
    """The factor of highest value to one member of the group. Ties go to the larger factor.

    With `nearby` it looks only around the current factor, which is much quicker.
    """
    gains: dict[float, float] = {}

    def gain(factor: float) -> float:
        if (factor := float(factor)) not in gains:
            gains[factor] = float(game.gain(profile, group, factor, patience).mean())
        return gains[factor]

    tolerance = game.negligible(group)
    gain(profile[group])
    for peak in [profile[group]] if nearby else _peaks([gain(x) for x in SCAN], tolerance):
        low, high = max(peak - _SPACING, LOWEST), min(peak + _SPACING, HIGHEST)
        if game.step:
            for factor in np.arange(low, high + game.step / 2, game.step).round(3):
                gain(factor)
        else:
            _refine(gain, low, high, tolerance)
    most = max(gains.values())
    best = max(factor for factor, value in gains.items() if value >= most - tolerance)
    return best if game.step else _end_of_plateau(gain, best, dict(gains), most - tolerance)


def _peaks(gains: list[float], tolerance: float) -> list[float]:
    """The best local maxima of a scan. A level stretch counts once, at its upper end."""
    padded = np.array([-np.inf, *gains, -np.inf])
    found = (gains >= padded[:-2] - tolerance) & (gains > padded[2:] + tolerance)
    return [SCAN[at] for at in sorted(found.nonzero()[0], key=lambda at: -gains[at])[:_PEAKS]]


def _refine(gain: Callable[[float], float], low: float, high: float, tolerance: float) -> None:
    """Evaluate `gain` at its maximum between the bounds."""
    # The optimiser only creeps up to a maximum at an end of the range, so look there first.
    for end, inside in ((LOWEST, LOWEST + 1e-4), (HIGHEST, HIGHEST - 1e-4)):
        if (
            end in (low, high)
            and gain(end) >= max(gain(inside), gain((low + high) / 2)) - tolerance
        ):
            return
    optimize.minimize_scalar(lambda x: -gain(x), bounds=(low, high), method="bounded")


def _end_of_plateau(
    gain: Callable[[float], float], best: float, seen: dict[float, float], level: float
) -> float:
    """The largest factor that is as good as `best`, if the gain is level there, and else `best`."""
    least = min(factor for factor, value in seen.items() if value >= level)
    if best in (least, HIGHEST) or LOWEST < least > best - 1e-3:
        return best
    worse = min((factor for factor in seen if factor > best), default=HIGHEST)
    while worse - best > 1e-5:
        middle = (best + worse) / 2
        best, worse = (middle, worse) if gain(middle) >= level else (best, middle)
    return best


def best_sequence(game: Game, group: int) -> tuple[list[float], Floats]:
    """The repeating factors of the highest long-run gain against truthful rivals, and that gain."""
    plays = [Play.moving(game.truthful, group, factor) for factor in DYNAMIC]
    samples = np.array([[game.utility(group, play, last) for play in plays] for last in plays])
    cycle = maximum_mean_cycle(samples.mean(axis=2), game.negligible(group))
    gain = samples[np.roll(cycle, 1), cycle].mean(axis=0) - samples[0, 0]
    return [DYNAMIC[at] for at in cycle], gain


def maximum_mean_cycle(weights: Floats, tolerance: float) -> list[int]:
    """The shortest cycle of states whose mean of weights[previous, next] is highest."""
    size = len(weights)
    best, most = [0], -np.inf
    # totals[i, j] is the heaviest walk from i to j, and before[k][i, j] its last state but one.
    totals = weights
    before: list[Ints] = []
    for length in range(1, size + 1):
        means = totals.diagonal() / length
        if means.max() > most + tolerance:
            start = int((means >= means.max() - tolerance / 2).argmax())
            best, most = [start], means.max()
            for step in reversed(before):
                best.append(int(step[start, best[-1]]))
            best.reverse()
        longer = totals[:, :, None] + weights
        totals = longer.max(axis=1)
        before.append(longer.argmax(axis=1))
    return best
