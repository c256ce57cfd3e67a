"""The Mesa agent of the seller."""

import mesa

from rcpsim.mechanisms import Mechanism, PastBids, posting
from rcpsim.mechanisms.support.arrays import Floats, read_only
from rcpsim.mechanisms.support.component import own_copy
from rcpsim.mechanisms.support.rewinding import Stream


class SellerAgent(mesa.Agent):  # type: ignore[misc]
    """Learns a price from past bids and posts reserves. It never sees a value.

    `stream` gives the seller's own generator for a purpose.
    """

    def __init__(self, model: mesa.Model, mechanism: Mechanism, stream: Stream) -> None:
        super().__init__(model)
        self.mechanism = own_copy(mechanism)
        self.price: float | None = None
        """The price of the current stage. None while a learning mechanism has seen no bids."""
        self._history: list[Floats] = []
        self._fit_rng = stream("fit")
        self._reserve_rng = stream("reserves")
        self._skip_rng = stream("skips")

    def open_stage(self) -> None:
        """Set the stage's price."""
        if self._history:
            self.price = posting.fit_price(self.mechanism, PastBids(*self._history), self._fit_rng)
        else:
            self.price = posting.first_price(self.mechanism)

    def forget(self) -> Floats | None:
        """Drop and return the bids that the next price won't need, so that at most `window`
        stages are ever held."""
        return self._history.pop(0) if len(self._history) == self.mechanism.window else None

    def post(self, size: int) -> Floats:
        """The reserves of the next `size` auctions."""
        rngs = self._reserve_rng, self._skip_rng
        return read_only(posting.post_reserves(self.mechanism, self.price, size, *rngs))

    def close_stage(self, bids: Floats) -> None:
        """Remember the stage's bids, of shape (auctions, bidders)."""
        self._history.append(bids)
