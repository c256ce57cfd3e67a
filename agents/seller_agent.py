"""The Mesa agent of the seller."""

from collections.abc import Sequence
from functools import cached_property

import mesa
import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids
from rcpsim.mechanisms.auction import Reserves
from rcpsim.mechanisms.bids import Outcomes, joined
from rcpsim.mechanisms.posting import PriceSetter, is_personal
from rcpsim.mechanisms.support.arrays import Floats, read_only
from rcpsim.mechanisms.support.rewinding import Stream


class SellerAgent(mesa.Agent):  # type: ignore[misc]
    """Learns prices from past bids and posts reserves. It never sees a value.

    `stream` gives the seller's own generator for a purpose.
    """

    def __init__(
        self, model: mesa.Model, mechanism: Mechanism, names: Sequence[str], stream: Stream
    ) -> None:
        super().__init__(model)
        self._names, self._stream = names, stream
        self._history: list[PastBids] = []
        self._outcomes: list[Outcomes] = []
        self.mechanism = mechanism

    @property
    def mechanism(self) -> Mechanism:
        """The copy that it fits. With personal reserves, what each bidder's copy was made from."""
        return self._mechanism

    @mechanism.setter
    def mechanism(self, mechanism: Mechanism) -> None:
        self.setter = PriceSetter(mechanism, self._names)
        self._mechanism = mechanism if is_personal(mechanism) else self.setter.parts[0]

    @property
    def price(self) -> float | Floats | None:
        """The stage's price, or one a bidder. None while a learning mechanism has seen no bids."""
        return self.setter.price

    @cached_property
    def _fit_rng(self) -> np.random.Generator:
        return self._stream("fit")

    @cached_property
    def _posting_rngs(self) -> tuple[np.random.Generator, np.random.Generator]:
        return self._stream("reserves"), self._stream("skips")

    def open_stage(self) -> None:
        """Set the stage's price, and forget the bids that the next one won't need."""
        if self._history:
            self.setter.learn(joined(self._history, self._outcomes), self._fit_rng)
        if len(self._history) >= self._mechanism.window:
            del self._history[0], self._outcomes[:1]

    def post(self, size: int) -> Reserves:
        """The reserves of the next `size` auctions."""
        flat = self.setter.flat()
        return read_only(self.setter.post(size, *self._posting_rngs)) if flat is None else flat

    def close_stage(self, bids: PastBids, outcomes: Outcomes | None) -> None:
        """Remember the stage."""
        self._history.append(bids)
        self._outcomes += [outcomes] if outcomes else []
