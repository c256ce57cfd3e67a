"""One bidder's best constant factor, and its best sequence of factors."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.sim.studies.compare.game import Game, Profile, Rules

# The factors of a dynamic strategy, largest first so that ties go to the one nearest 1.
DYNAMIC = np.arange(20, 1, -1) / 20
_PEAKS = 3
_ACCURACY = 1e-5


@lru_cache(maxsize=64)
def scan(low: float, high: float, spacing: float, step: float | None = None) -> Floats:
    """Factors over the whole range, 1 among them. Far above 1 they lie further apart."""
    even = np.arange(1, (2 if spacing == step else 1.2) / spacing) * spacing
    # A bidder far above its rivals shades by a ratio, so small factors lie closer.
    ratios = np.exp(
        np.arange(np.log(low), np.log(high), max(4 * spacing, 0.02 if spacing == step else 0.1))
    )
    inner = np.concatenate([even, ratios[(ratios < 0.15) | (ratios > even[-1])]])
    return _allowed(np.append(inner, [low, 1.0, high]), low, high, step)


def _allowed(factors: Floats, low: float, high: float, step: float | None) -> Floats:
    if step:
        factors = np.where(np.isin(factors, [low, high]), factors, (factors / step).round() * step)
    return np.unique(factors.round(9).clip(low, high))


@dataclass(frozen=True)
class Response:
    """A best response, and what it gains over the bidder's present factor."""

    factor: float
    gain: float


class _Curve:
    """The value of each factor to one bidder, at the factors looked at so far."""

    def __init__(self, game: Game, profile: Profile, bidder: int, rules: Rules) -> None:
        self._game, self._profile, self._bidder, self._rules = game, profile, bidder, rules
        self.tolerance = game.negligible(bidder)
        # Each look at a peak is this many times closer than the last. A sample is paid for by the
        # factor, and large-sample payoffs by the call.
        self.zoom = 2 if game.sampled else 4
        self.seen: dict[float, float] = {}

    def __call__(self, factors: Floats) -> Floats:
        wanted = dict.fromkeys([self._profile[self._bidder], *factors.tolist()])
        if new := [factor for factor in wanted if factor not in self.seen]:
            values = self._game.values(
                self._profile, self._bidder, np.array(new), self._rules.patience
            )
            self.seen.update(zip(new, values.mean(axis=1).tolist(), strict=True))
        return np.array([self.seen[factor] for factor in factors.tolist()])

    def best(self, factors: Floats, values: Floats) -> int:
        """The index of the highest value. Ties go to the factor nearest 1."""
        return int(
            np.where(values >= values.max() - self.tolerance, abs(factors - 1), 1e9).argmin()
        )

    def around(self, centre: float, spacing: float) -> Floats:
        factors = centre + spacing * np.arange(-self.zoom, self.zoom + 1)
        rules = self._rules
        return np.union1d(_allowed(factors, rules.low, rules.high, self._game.step), [centre])

    def peak(self, centre: float, spacing: float) -> tuple[float, float]:
        """The best factor within `spacing` of `centre`, and its value."""
        finest = self._game.step or _ACCURACY
        while spacing > finest * 1.01:
            spacing = spacing / self.zoom if spacing > 1.5 * self.zoom * finest else finest
            factors = self.around(centre, spacing)
            values = self(factors)
            at = self.best(factors, values)
            centre = float(factors[at])
            if not self._game.step and (top := self._vertex(factors, values, at)):
                return top
        return centre, self.seen[centre]

    def _vertex(self, factors: Floats, values: Floats, at: int) -> tuple[float, float] | None:
        """The top of a smooth peak, if two parabolas of different widths agree on where it is."""
        if not 2 <= at < len(factors) - 2:
            return None
        gaps, rises = np.diff(factors[at - 2 : at + 3]), values[at - 2 : at + 3] - values[at]
        if np.ptp(gaps) > 1e-8 or max(rises[1], rises[3]) + min(rises[1], rises[3]) >= 0:
            return None
        bends = -(rises[1] + rises[3]), -(rises[0] + rises[4]) / 4
        slopes = (rises[3] - rises[1]) / 2, (rises[4] - rises[0]) / 4
        if not 0.98 * bends[0] < bends[1] < 1.02 * bends[0]:
            return None
        if gaps[0] * abs(slopes[0] - slopes[1]) > 10 * _ACCURACY * bends[0]:
            return None
        slope = (4 * slopes[0] - slopes[1]) / 3  # The cubic terms cancel.
        shift = slope / bends[0]
        if slope * shift / 2 <= self.tolerance and factors[at] == 1:
            return 1.0, float(values[at])
        return float(factors[at] + shift * gaps[0]), float(values[at] + slope * shift / 2)


def best_response(
    game: Game, profile: Profile, bidder: int, rules: Rules, *, nearby: bool = False
) -> Response:
    """The factor of highest value to the bidder. Ties go to the factor nearest 1.

    With `nearby`, a peak beside the present factor is taken without a look at the whole range.
    """
    curve, present = _Curve(game, profile, bidder, rules), profile[bidder]
    factors = scan(rules.low, rules.high, game.spacing, game.step)
    if nearby and game.spacing != game.step:
        close = curve.around(present, max(game.spacing / curve.zoom, game.step or 0))
        best = close[curve.best(close, curve(close))]
        if best in (rules.low, rules.high) or close[0] < best < close[-1]:
            factor, value = curve.peak(present, game.spacing)
            return Response(factor, value - curve.seen[present])
    if not (rules.patience and game.moves_price(profile, bidder, factors)):
        # At second price, under reserves that it can't move, no bid beats the value.
        truthful = curve(np.ones(1))[0] - curve.seen[present] if present != 1 else 0.0
        return Response(1.0, truthful)
    values = curve(factors)
    reach = np.maximum(np.diff(factors, prepend=factors[0]), np.diff(factors, append=factors[-1]))
    tops = [curve.peak(float(factors[at]), reach[at]) for at in _peaks(curve, factors, values)]
    places, heights = np.array([*tops, (1.0, curve.seen[1.0]), (present, curve.seen[present])]).T
    at = curve.best(places, heights)
    return Response(float(places[at]), float(heights[at] - heights[-1]))


def _peaks(curve: _Curve, factors: Floats, values: Floats) -> list[int]:
    """The scan's best factor, and the other local maxima that could hide a better one."""
    best = curve.best(factors, values)
    left, right = np.append(values[1:2], values[:-1]), np.append(values[1:], values[-2:-1])
    if len(values) < 2:
        return [best]
    drop = values - np.minimum(left, right)
    hopeful = (values >= np.maximum(left, right)) & (values + drop > values.max() + curve.tolerance)
    others = [at for at in np.argsort(-values, kind="stable") if hopeful[at] and abs(at - best) > 1]
    return [best, *others[: _PEAKS - 1]]


def held_back(game: Game, profile: Profile, bidder: int, factor: float, rules: Rules) -> bool:
    """Whether the bidder's `factor` is on a bound that may keep it from a better one."""
    if factor != 1:
        return min(abs(factor - rules.low), abs(factor - rules.high)) < 5 * _ACCURACY
    beyond = [x for bound, x in ((rules.low, 0.98), (rules.high, 1.02)) if bound == 1]
    if not beyond:
        return False
    values = game.values(profile, bidder, np.array([1.0, *beyond]), rules.patience).mean(axis=1)
    return bool(values.max() > values[0] + game.negligible(bidder))


def best_sequence(game: Game, bidder: int, rules: Rules) -> tuple[list[float], Floats]:
    """The repeating factors of the highest long-run gain against truthful rivals, and that gain."""
    factors = DYNAMIC[rules.low <= DYNAMIC]
    samples = game.transitions(bidder, factors)
    cycle = maximum_mean_cycle(samples.mean(axis=2), game.negligible(bidder))
    gain = samples[np.roll(cycle, 1), cycle].mean(axis=0) - samples[0, 0]
    return factors[cycle].tolist(), gain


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
