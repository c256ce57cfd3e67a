"""The policy that plays the one-shot equilibrium."""

from collections import Counter
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rcpsim.agents.bidder import Bidder, is_present
from rcpsim.agents.policies.base import Policy, Seat
from rcpsim.agents.policies.first_price.kinds import Kind
from rcpsim.agents.values.kinds import BuiltinValues
from rcpsim.mechanisms.posting import is_personal
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.errors import InputError

if TYPE_CHECKING:
    from rcpsim.agents.policies.first_price.strategies import Like, Unlike

# A kind's values and ranks as bytes: equal for like bidders, however their values were written.
_Table: TypeAlias = tuple[bytes, bytes]


@dataclass
class Equilibrium(Policy, kind="equilibrium"):
    """Bids as in the equilibrium of a single auction at the posted reserve.

    It knows how everybody's values are distributed, and takes everybody to bid likewise. That is
    truthful at second price, and under the reserve.
    """

    informed = True

    def __post_init__(self) -> None:
        self._solved_for: tuple[Seat | None, list[float]] = None, []

    def prepare(self, stage: int, rng: np.random.Generator) -> None:
        seat, self._rng = self.seat, rng
        if seat.pricing != "first":
            return
        scales = [_scale(bidder, stage) for bidder in seat.bidders]
        if seat is not self._solved_for[0] or scales != self._solved_for[1]:
            tables = _tables(seat, scales)
            kinds = Counter(table for table in tables if table)
            self._strategy = _strategy(tuple(kinds.items())) if tables[seat.column] else None
            self._kind = list(kinds).index(own) if (own := tables[seat.column]) else 0
            self._solved_for = seat, scales

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        if self.seat.pricing != "first" or self._strategy is None:
            return values
        ranks = self._strategy.kinds[self._kind].rank(values, self._rng)
        bids = self._strategy.bids(self._kind, values, ranks, reserves)
        return np.minimum(np.maximum(bids, reserves), values)


def _scale(bidder: Bidder, stage: int) -> float:
    """What its values are multiplied by in that stage, and 0 if it takes no part."""
    since = max((start for start in bidder.scale if start <= stage), default=0)
    return bidder.scale.get(since, 1.0) * (is_present(bidder, stage) and bidder.participation > 0)


def _tables(seat: Seat, scales: list[float]) -> list[_Table | None]:
    """Each bidder's, or None if it takes no part."""
    if seat.mechanism is None:
        raise _refusal("to be shown the market, as it is in `run`")
    if not seat.independent:
        raise _refusal("independent values, and [items] makes them rise and fall together")
    if is_personal(seat.mechanism) and len(seat.bidders) > 1:
        raise _refusal("one reserve for all bidders, and these are personal")
    known: dict[int, BuiltinValues] = {}

    @cache
    def table(values: int, participation: float, scale: float) -> _Table:
        kind = Kind.of(known[values], 1, participation, scale)
        return kind.values.tobytes(), kind.ranks.tobytes()

    for bidder in seat.bidders:
        if bidder.budget is not None:
            raise _refusal(f"bidders without budgets, and {bidder.name!r} has one")
        if not (isinstance(bidder.values, BuiltinValues) and is_builtin(bidder.values)):
            raise _refusal(f"to know all values, and those of {bidder.name!r} are a plug-in's")
        known[id(bidder.values)] = bidder.values
    return [
        table(id(bidder.values), bidder.participation, scale) if scale else None
        for bidder, scale in zip(seat.bidders, scales, strict=True)
    ]


@lru_cache(maxsize=8)
def _strategy(counted: tuple[tuple[_Table, int], ...]) -> "Like | Unlike":
    """It is shared by all bidders and replications of a market, so each reserve is solved once."""
    from rcpsim.agents.policies.first_price.strategies import Like, Unlike  # It imports SciPy.

    kinds = [Kind(count, *map(np.frombuffer, table)) for table, count in counted]
    if len(kinds) == 1:
        return Like(kinds)
    if any(kind.has_atoms for kind in kinds):
        raise _refusal("continuous values where bidders are unlike, and some here have atoms")
    return Unlike(kinds)


def _refusal(need: str) -> InputError:
    return InputError(
        f"at first price the policy 'equilibrium' needs {need}. "
        "Use 'landscape', which learns to bid"
    )
