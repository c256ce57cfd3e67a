"""Drawing a bidder's presence and values."""

import numpy as np

from rcpsim.agents.bidder import Bidder
from rcpsim.mechanisms.support import guards
from rcpsim.mechanisms.support.arrays import Floats, Ints
from rcpsim.mechanisms.support.component import is_builtin, own_copy
from rcpsim.mechanisms.support.rewinding import Stream


class ValueSource:
    """A bidder's values, auction after auction. They depend on nobody's behaviour.

    `stream` gives the bidder's own generator for a purpose.
    """

    def __init__(self, bidder: Bidder, stream: Stream) -> None:
        self._trusted = is_builtin(bidder.values)
        self._values = own_copy(bidder.values)
        self._participation = bidder.participation
        self._rng = stream("values")
        self._presence_rng = stream("presence") if bidder.participation < 1 else None

    def draw(self, auctions: int) -> tuple[slice | Ints, Floats]:
        """Which of the next auctions it takes part in, and its values in those."""
        present: slice | Ints = slice(None)
        size = auctions
        if self._presence_rng is not None:
            present = (self._presence_rng.random(auctions) < self._participation).nonzero()[0]
            size = present.size
        drawn = guards.call(self._values.draw, size, self._rng) if size else np.empty(0)
        if not self._trusted:
            drawn = guards.amounts(drawn, (size,), self._values.draw).copy()
        return present, drawn
