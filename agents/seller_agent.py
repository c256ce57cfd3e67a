"""The Mesa agent of the seller."""

import copy
from collections.abc import Callable

import mesa
import numpy as np

from rcpsim.mechanisms import Mechanism, PastBids, guards, posting
from rcpsim.mechanisms.arrays import Floats, read_only


class SellerAgent(mesa.Agent):  # type: ignore[misc]
    """Learns a price from past bids and posts reserves. It never sees a value.

    `stream` gives the seller's own generator for a purpose.
    """

    def __init__(
        self, model: mesa.Model, mechanism: Mechanism, stream: Callable[[str], np.random.Generator]
    ) -> None:
        super().__init__(model)
        self.mechanism = guards.call(copy.deepcopy, mechanism)
        self.price: float | None = None
        """The price of the current stage. None while a learning mechanism has seen no bids."""
        self._history: list[Floats] = []
        self._fit_rng = stream("fit")
        self._reserve_rng = stream("reserves")
        self._skip_rng = stream("skips")

    def open_stage(self, stage: int) -> None:
        """Set the stage's price."""
        if not self._history:
            self.price = posting.first_price(self.mechanism)
            return
        self.price = posting.fit_price(self.mechanism, PastBids(*self._history), self._fit_rng)
        # The oldest stage goes before the next is allocated, so at most `window` are ever held.
        if len(self._history) == self.mechanism.window:
            del self._history[0]

    def post(self, size: int) -> Floats:
        """The reserves of the next `size` auctions."""
        rngs = self._reserve_rng, self._skip_rng
        return read_only(posting.post_reserves(self.mechanism, self.price, size, *rngs))

    def close_stage(self, bids: Floats) -> None:
        """Remember the stage's bids, of shape (auctions, bidders)."""
        self._history.append(bids)
