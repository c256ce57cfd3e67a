"""The large-sample engine as users see it: by bidder name, and with None for what is unknown."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeVar

from pydantic import InstanceOf

from rcpsim.agents import Bidder
from rcpsim.agents.bidder import steady_and_truthful
from rcpsim.mechanisms import InputError, Mechanism, NoReserve
from rcpsim.mechanisms.large_sample import NoExactValue, ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.mechanisms.support.errors import suggest
from rcpsim.mechanisms.support.parameters import Alpha, checked
from rcpsim.scenarios import Scenario
from rcpsim.sim.theory import incentives, outcomes
from rcpsim.sim.theory.market import Market
from rcpsim.sim.theory.outcomes import Outcome
from rcpsim.sim.theory.prices import Prices

T = TypeVar("T")


class LargeSample:
    """The exact figures of these bidders' market, once the reserve has adapted to their bids.

    A figure that has no trustworthy value is None, and `reasons` gains a sentence that says why.
    The three incentive figures start from truthful bids, whatever the bidders' policies.
    """

    def __init__(self, bidders: Sequence[Bidder]) -> None:
        self._bidders = Scenario(
            bidders, [NoReserve()], stages=2, auctions=1, replications=1
        ).members
        self._names = {bidder.name: at for at, bidder in enumerate(self._bidders)}
        self.reasons: set[str] = set()

    def price(self, mechanism: Mechanism) -> float | None:
        """The price that the mechanism learns, before noise on the reserve and before skips."""
        return self._or_none(
            mechanism, lambda: reserve_law(mechanism, Prices(self._as_is[0])).price
        )

    def outcome(self, mechanism: Mechanism) -> Outcome | None:
        """The price, revenue, welfare, match rate and utilities."""

        def compute() -> Outcome:
            market, places = self._as_is
            reserve = reserve_law(mechanism, Prices(market))
            utility = [outcomes.utility(market, at, reserve) for at in range(len(market.groups))]
            return Outcome(
                price=reserve.price,
                revenue=outcomes.revenue(market, reserve),
                welfare=outcomes.welfare(market, reserve),
                match_rate=outcomes.match_rate(market, reserve),
                utility={name: utility[places[at]] for name, at in self._names.items()},
            )

        return self._or_none(mechanism, compute)

    def highest_value(self) -> float | None:
        """The mean of an auction's highest value, which a revenue share is a share of."""
        return self._or_none(
            NoReserve(), lambda: outcomes.welfare(self._truthful[0], ReserveLaw(0))
        )

    def ic(self, mechanism: Mechanism, bidder: str, alpha: float = 0.1) -> float | None:
        """The IC metric when the bidder scales its bids by 1 + alpha and by 1 - alpha."""
        return self._incentive(
            incentives.ic_metric, mechanism, bidder, checked("alpha", alpha, Alpha)
        )

    def ic_limit(self, mechanism: Mechanism, bidder: str) -> float | None:
        """The IC metric as alpha goes to 0."""
        return self._incentive(incentives.ic_limit, mechanism, bidder)

    def sensitivity(self, mechanism: Mechanism, bidder: str) -> float | None:
        """The slope of the price in the bidder's factor: the paper's eta, or for sRCP its zeta."""
        return self._incentive(incentives.sensitivity, mechanism, bidder)

    @cached_property
    def _as_is(self) -> tuple[Market, list[int]]:
        return Market.of(self._bidders)

    @cached_property
    def _truthful(self) -> tuple[Market, list[int]]:
        return Market.of([steady_and_truthful(bidder) for bidder in self._bidders])

    def _incentive(
        self, figure: Callable[..., float], mechanism: Mechanism, bidder: str, *more: float
    ) -> float | None:
        if checked("bidder", bidder, str) not in self._names:
            raise InputError(f"there is no bidder {bidder!r}. {suggest(bidder, self._names)}")

        def compute() -> float:
            market, places = self._truthful
            return figure(market, mechanism, places[self._names[bidder]], *more)

        return self._or_none(mechanism, compute)

    def _or_none(self, mechanism: Mechanism, compute: Callable[[], T]) -> T | None:
        checked("mechanism", mechanism, InstanceOf[Mechanism])._check_bidders(len(self._bidders))
        try:
            return compute()
        except NoExactValue as reason:
            self.reasons.add(str(reason))
            return None
