"""The reserves that a mechanism posts in each episode of a sample, while a bidder moves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.posting import PriceSetter, first_price, fit_price, is_personal, teachers
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.compare.game import Profile
from rcpsim.sim.studies.compare.memory import Memory
from rcpsim.sim.studies.compare.probing import adds_behaviour
from rcpsim.sim.studies.compare.sample import Episodes, Sample

# The prices, of shape (rows, episodes), and reserves that broadcast to (rows, episodes, auctions).
# There is one row if they are anonymous, and else one for each bidder asked about.
Posted: TypeAlias = tuple[Floats, Floats]


class Seller(ABC):
    """A mechanism at work on a sample."""

    def __init__(
        self, mechanism: Mechanism, names: Sequence[str], memory: Memory, sample: Sample
    ) -> None:
        self._mechanism, self._names, self._memory, self._sample = mechanism, names, memory, sample

    @abstractmethod
    def posted(
        self, old: Profile, new: Profile, stages: tuple[int, ...], bidders: Sequence[int]
    ) -> Iterator[Posted]:
        """What these bidders meet once so many `stages` of `new` bids have followed the `old`."""

    def ignores(self, old: Profile, new: Profile, bidders: Sequence[int]) -> bool:
        """Whether it is known that these bidders' reserves are the same under both profiles."""
        return False

    def _scales(self, old: Sequence[float], new: Sequence[float], filled: int) -> Floats:
        """Each bidder's factor in each stage of a window whose last `filled` stages are new."""
        is_new = np.arange(self._memory.window) >= self._memory.window - filled
        return np.where(is_new, np.array(new)[:, None], np.array(old)[:, None])[:, :, None]


def seller_for(
    mechanism: Mechanism, names: Sequence[str], memory: Memory, sample: Sample
) -> Seller:
    """The quicker kind, if the mechanism's reserves follow from its last fit's price alone."""
    plain = memory.stages == 1 and type(mechanism).reserves.__module__.startswith("rcpsim.")
    return (_Pricing if plain else _Stepping)(mechanism, names, memory, sample)


class _Pricing(Seller):
    """Works on arrays of prices, with one for each episode."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._parts = PriceSetter(self._mechanism, self._names).parts
        self._fitted = lru_cache(maxsize=1024)(self._fit)
        self._noise = cache(self._draw_noise)
        self._kept: np.typing.NDArray[np.bool_] | None = None
        if rate := self._mechanism.skip_rate:
            self._kept = self._sample.stream("skips").random(self._sample.values.shape[1:]) >= rate

    def posted(
        self, old: Profile, new: Profile, stages: tuple[int, ...], bidders: Sequence[int]
    ) -> Iterator[Posted]:
        rows = bidders if is_personal(self._mechanism) else [0]

        def fit(filled: int) -> Floats:
            return np.array([self._price(row, old, new, filled) for row in rows])

        for prices in self._memory.prices(fit, stages):
            reserves = np.array([self._reserves(*pair) for pair in zip(rows, prices, strict=True)])
            yield prices, reserves if self._kept is None else reserves * self._kept

    def ignores(self, old: Profile, new: Profile, bidders: Sequence[int]) -> bool:
        full = self._memory.window
        return all(
            np.array_equal(self._price(row, old, new, 0), self._price(row, old, new, full))
            for row in (bidders if is_personal(self._mechanism) else [0])
        )

    def _teachers(self, row: int) -> list[int]:
        return teachers(self._mechanism, row, len(self._names))

    def _price(self, row: int, old: Profile, new: Profile, filled: int) -> Floats:
        old, new = (tuple(profile[at] for at in self._teachers(row)) for profile in (old, new))
        if old == new or not 0 < filled < self._memory.window:
            old, new, filled = (new, new, 0) if filled else (old, old, 0)
        return self._fitted(row, old, new, filled)

    def _fit(self, row: int, old: Profile, new: Profile, filled: int) -> Floats:
        part, past, columns = self._parts[row], self._sample.past, self._teachers(row)
        episodes = past.shape[1]
        if not columns:
            return np.full(episodes, first_price(part) or 0.0)

        def bids() -> Floats:
            own = past if len(columns) == len(past) else past[columns]
            return own * self._scales(old, new, filled)[:, None]

        try:
            if adds_behaviour(part):
                raise NoExactValue
            law = Episodes(
                lambda: bids().reshape(len(columns), episodes, -1), partial(self._noise_on, columns)
            )
            prices = np.broadcast_to(part._large_sample(law).price, episodes)
        except NoExactValue:
            rng, windows = self._sample.stream("fit"), bids().transpose(1, 2, 3, 0)
            prices = np.array([fit_price(part, PastBids(*window), rng) for window in windows])
        return self._smoothed(prices)

    def _noise_on(self, columns: list[int], noise: Noise) -> Floats:
        drawn = self._noise(noise)
        return drawn if len(columns) == len(drawn) else drawn[columns]

    def _draw_noise(self, noise: Noise) -> Floats:
        """The draws that `fit` would add, episode after episode."""
        bidders, episodes, window, auctions = self._sample.past.shape
        rng, nothing = self._sample.stream("fit"), PastBids(*np.zeros((window, auctions, bidders)))
        return np.stack([nothing._with_noise(noise, rng).matrix.T for _ in range(episodes)], axis=1)

    def _smoothed(self, fits: Floats) -> Floats:
        """The prices if each batch's episodes were stages that follow each other in a ring."""
        if not (rate := self._memory.smoothing):
            return fits
        ring = fits.reshape(self._sample.batches, -1)
        weights = rate ** np.arange(size := ring.shape[1])
        # Working in gaps keeps a price that doesn't move exactly on its atom.
        gaps = np.fft.rfft(ring - ring[:, :1]) * np.fft.rfft(weights / weights.sum())
        return np.asarray(np.maximum(ring[:, :1] + np.fft.irfft(gaps, size), 0.0).ravel())

    def _reserves(self, row: int, prices: Floats) -> Floats:
        part, shape = self._parts[row], self._sample.values.shape[1:]
        if type(part).reserves is Mechanism.reserves or not self._teachers(row):
            return prices[:, None]
        each: Any = prices.repeat(shape[1])  # A built-in's `reserves` takes a price an auction too.
        return part.reserves(each, each.size, self._sample.stream("reserves")).reshape(shape)


class _Stepping(Seller):
    """Fits a plug-in stage by stage. A batch's episodes follow each other in a ring."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self._adapted = lru_cache(maxsize=2)(self._adapt)

    def posted(
        self, old: Profile, new: Profile, stages: tuple[int, ...], bidders: Sequence[int]
    ) -> Iterator[Posted]:
        setters, done = list[PriceSetter](), 0
        for stage in stages:
            if stage >= self._memory.lag or old == new:
                yield self._post(self._adapted(new), bidders)
                continue
            setters = setters or [setter.copy() for setter in self._adapted(old)]
            for seen in range(done + 1, stage + 1):
                scales = self._scales(old, new, min(seen, self._memory.window))
                rng = self._sample.stream("fit")
                for episode, setter in enumerate(setters):
                    setter.learn(self._bids(episode, seen, scales), rng)
            done = stage
            yield self._post(setters, bidders)

    def _bids(self, episode: int, later: int, scales: Floats) -> PastBids:
        """Those of the episode that comes so many places `later` in the ring."""
        batch, place = divmod(episode, size := self._sample.batch_size)
        past = self._sample.past[:, batch * size + (place + later) % size]
        return PastBids(*(past * scales).transpose(1, 2, 0))

    def _adapt(self, profile: Profile) -> list[PriceSetter]:
        scales, rng = self._scales(profile, profile, 0), self._sample.stream("fit")
        setters, size = [], self._sample.batch_size
        for batch in range(self._sample.batches):
            setter = PriceSetter(self._mechanism, self._names)
            for later in range(1 - self._memory.lag, size):
                setter.learn(self._bids(batch * size, later, scales), rng)
                setters += [setter.copy()] if later >= 0 else []
        return setters

    def _post(self, setters: list[PriceSetter], bidders: Sequence[int]) -> Posted:
        rngs, size = map(self._sample.stream, ("reserves", "skips")), self._sample.values.shape[2]
        rng, skip_rng = rngs
        reserves = np.stack([np.atleast_2d(s.post(size, rng, skip_rng)) for s in setters], axis=1)
        prices = np.array([[setter.mean_price for setter in setters]])
        return prices, reserves[list(bidders)] if len(reserves) > 1 else reserves
