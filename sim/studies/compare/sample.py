"""The fixed sample of the simulated game, so that all choices meet the same draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.auction import top_two
from rcpsim.mechanisms.clearing import clearing_rank
from rcpsim.mechanisms.large_sample import BidLaw
from rcpsim.mechanisms.noise import Noise
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import located
from rcpsim.mechanisms.support.rewinding import Rewinding, Stream
from rcpsim.scenarios import Scenario, limits
from rcpsim.sim.market.draws import Draws
from rcpsim.sim.market.streams import Streams
from rcpsim.sim.studies.compare.probing import adds_behaviour

BATCHES = 5
_BIDS_PER_REPLICATION = 40_000
# A plug-in is fitted on one episode at a time, so short stages give it fewer, longer episodes.
_PLUG_IN_FITS_PER_REPLICATION = 20
# A batch's episodes are pooled into at most this many samples.
_MOST_SAMPLES = 10


def _sizes(scenario: Scenario, window: int) -> tuple[int, int]:
    """The episodes of a batch, and the auctions that each of them sells."""
    stages = _BIDS_PER_REPLICATION / (scenario.auctions * len(scenario.members))
    wanted = scenario.replications * stages / BATCHES
    auctions = math.ceil(wanted) * scenario.auctions
    if any(map(adds_behaviour, scenario.mechanisms)):
        wanted = min(wanted, scenario.replications * _PLUG_IN_FITS_PER_REPLICATION / BATCHES)
    episodes = math.ceil(wanted / window)
    if episodes > _MOST_SAMPLES:
        episodes += -episodes % _MOST_SAMPLES
    return episodes, math.ceil(auctions / episodes)


def sample_bytes(scenario: Scenario) -> int:
    """A rough guess at the memory that the simulated game needs."""
    window = max(mechanism.window for mechanism in scenario.mechanisms)
    episodes, sold = _sizes(scenario, window)
    return 40 * BATCHES * episodes * len(scenario.members) * (sold + window * scenario.auctions)


def _stream(seed: int, batch: int, owner: str, purpose: str) -> np.random.Generator:
    """Apart from the Mesa model's streams, so that playing the equilibrium is a fresh check."""
    return Streams(seed, batch, owner)(f"game {purpose}")


@dataclass(frozen=True)
class Sample:
    """Episodes, batch after batch: a window of stages that teach a price, and auctions under it.

    Values are NaN where a bidder is absent.
    """

    past: Floats
    """Shape (bidders, episodes, window, auctions a stage), oldest stage first."""
    values: Floats
    """Shape (bidders, episodes, auctions sold)."""
    batches: int
    stream: Stream

    @classmethod
    def drawn(cls, scenario: Scenario, mechanism: Mechanism) -> "Sample":
        bidders, window = len(scenario.members), mechanism.window
        episodes, sold = _sizes(scenario, window)
        with located("the sample for the simulated game"):
            held = BATCHES * episodes * bidders * (sold + window * scenario.auctions)
            limits.BIDS_HELD.check(held)

        def draw(first: int, *shape: int) -> Floats:
            values = np.empty((bidders, BATCHES, math.prod(shape)))
            for batch in range(BATCHES):
                streams = partial(partial, _stream, scenario.seed, first + batch)
                values[:, batch] = Draws(scenario, streams).matrix(values.shape[2])
            return values.reshape(bidders, -1, *shape[1:])

        past, values = draw(0, episodes, window, scenario.auctions), draw(BATCHES, episodes, sold)
        return cls(past, values, BATCHES, Rewinding(partial(_stream, scenario.seed, 0, "")))

    @property
    def batch_size(self) -> int:
        return int(self.values.shape[1] // self.batches)

    def batch(self, at: int) -> "Sample":
        own = slice(at * self.batch_size, (at + 1) * self.batch_size)

        def stream(purpose: str) -> np.random.Generator:
            return self.stream(f"{purpose} of batch {at}")

        return replace(
            self, past=self.past[:, own], values=self.values[:, own], batches=1, stream=stream
        )

    def pooled(self, means: Floats, *, chained: bool) -> Floats:
        """Independent samples from the episodes' `means`, which aren't that if `chained`."""
        samples = self.batches * (1 if chained else min(self.batch_size, _MOST_SAMPLES))
        return np.asarray(means.reshape(samples, -1).mean(axis=1))


class Episodes(BidLaw):
    """Many episodes' past bids as a `BidLaw`, so that a mechanism is fitted on all at once.

    `bids` gives them, and `noise` the draws to add, with shape (bidders, episodes, auctions).
    Each answer has an entry for each episode, equal to what the mechanism's `fit` would give.
    """

    def __init__(self, bids: Callable[[], Floats], noise: Callable[[Noise], Floats]) -> None:
        self._bids, self._noise = bids, noise

    def clearing_price(self, lam: float, noise: Noise | None = None) -> Floats:
        bids = self._bids() + self._noise(noise) if noise else self._bids()
        rank = clearing_rank(lam, bids.shape[2])
        # NaN sorts last, so negating puts the absent after every bid.
        falling = np.negative(bids.swapaxes(0, 1), order="C").reshape(bids.shape[1], -1)
        if rank >= falling.shape[1]:
            return np.zeros(len(falling))
        falling.partition(rank, axis=1)
        return np.fmax(-falling[:, rank], 0.0) + 0.0

    @cached_property
    def _top_two(self) -> tuple[Floats, Floats]:
        bids = self._bids()
        highest, second, _ = top_two(bids.reshape(len(bids), -1))
        return highest.reshape(bids.shape[1:]), second.reshape(bids.shape[1:])

    def highest_quantile(self, q: float) -> Floats:
        rising = np.sort(self._top_two[0], axis=1)
        rows, last = np.arange(len(rising)), rising.shape[1] - 1
        empty = np.minimum((rising < 0).sum(axis=1), last)
        place = q * (last - empty)
        under = empty + place.astype(int)
        low, high = rising[rows, under], rising[rows, np.minimum(under + 1, last)]
        return np.asarray(np.maximum(low + (high - low) * (place % 1), 0.0))

    def best_reserve(self) -> Floats:
        # Amounts from 0 up sort as their bits do, which frees a bit to mark the highest.
        highest, second = (np.maximum(x, 0.0).view(np.uint64) << 1 for x in self._top_two)
        marked = ~np.hstack([highest | (self._top_two[0] >= 0), second])
        marked.sort(axis=1)
        np.invert(marked, out=marked)
        prices, is_highest = (marked >> 1).view(np.float64), (marked & 1).astype(bool)
        at_reserve = np.cumsum(2 * is_highest.view(np.int8) - 1, axis=1, dtype=np.int32)
        revenue = prices * at_reserve + np.cumsum(prices * ~is_highest, axis=1)
        lowest_best = (revenue * is_highest)[:, ::-1].argmax(axis=1)
        return np.asarray(prices[:, ::-1][np.arange(len(prices)), lowest_best])
