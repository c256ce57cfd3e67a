"""A steady market under one mechanism: its outcome at any profile of factors."""

import functools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rcpsim.agents import Bidder
from rcpsim.agents.policies.static import BidMap
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.posting import is_personal, teachers
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.scenarios.items import Items
from rcpsim.sim.theory.groups import Group
from rcpsim.sim.theory.market import Market, market_of
from rcpsim.sim.theory.moves import Moves, Seating
from rcpsim.sim.theory.outcomes import Contest, Outcome
from rcpsim.sim.theory.quality import Quality, quality_of

# A factor for each bidder. None leaves them their own policies.
Profile = tuple[float, ...] | None


class SteadyPlay:
    """These single bidders under a mechanism, with infinitely long stages.

    Any call may raise NoExactValue.
    """

    def __init__(
        self, bidders: Sequence[Bidder], mechanism: Mechanism, items: Items | None = None
    ) -> None:
        if mechanism._market_rules.pricing != "second":
            raise NoExactValue("first price has no large-sample form")
        if not is_builtin(mechanism):
            raise NoExactValue("a plug-in mechanism has no large-sample form")
        self._quality = quality_of(items)
        self._market, self._alike = Market.of(bidders)
        self._names, self._mechanism = [bidder.name for bidder in bidders], mechanism
        self._parts = [mechanism] * len(bidders)
        if is_personal(mechanism):
            share = len(teachers(mechanism, 0, len(bidders))) / len(bidders)
            self._parts = [mechanism._for_bidder(name, share) for name in self._names]
        prices = [part.first_price() if mechanism._prices_by_name else None for part in self._parts]
        self.places = _numbered(list(zip(self._alike, prices, strict=True)))
        """A number for each bidder, equal for those who are interchangeable."""
        self.has_atoms = bool(self._market.atoms.size)
        """Whether payoffs may jump in a factor."""
        self.scale = self._market.scale * (self._quality.values.median if self._quality else 1)
        """A typical amount of money."""
        self._seated = functools.lru_cache(maxsize=16)(self._seat)

    @cached_property
    def cost(self) -> float:
        """Roughly how many times the usual work a factor takes, for a search to plan by."""
        moves = self.moves(None, 0)
        noise = moves.contest(moves.group, moves.current).noise
        twice = noise and (self._quality or len(moves.watched) > 1)
        points = self._market.atoms.size + (500 + self._quality.edges.size if self._quality else 0)
        return (100 if twice else 1) * (1 + points / 100)

    @cached_property
    def stakes(self) -> Floats:
        """The value that each bidder wins with no reserve."""
        return _stakes(self._market, self._quality)[self._alike]

    def price(self, profile: Profile = None) -> float:
        """The price that these factors teach, as a mean over the bidders."""
        prices = self._prices(profile)
        return prices[0] if len(set(prices)) == 1 else float(np.mean(prices))

    def outcome(self, profile: Profile = None) -> Outcome:
        """The figures once the reserve has adapted to these factors."""
        seating, seats = self._seated(profile)
        moves = [Moves(seating, at) for at in range(len(seating.parts))]
        won = np.array([each.winnings(each.group, each.current[None])[:, 0] for each in moves])
        welfare, revenue, sold = (won[seats].sum(axis=0)).tolist()
        return Outcome(
            price=self.price(profile),
            # Where nothing is paid, two terms cancel only to within the error of integration.
            revenue=revenue if revenue > 1e-9 * welfare else 0.0,
            welfare=welfare,
            match_rate=min(sold, 1.0),
            utility=dict(zip(self._names, (won[:, 0] - won[:, 1])[seats].tolist(), strict=True)),
            prices=dict(zip(self._names, self._prices(profile), strict=True)),
        )

    def revenue_at(self, prices: Floats) -> Floats:
        """The revenue if each row of `prices`, of shape (rows, bidders), were what was learned.

        The first of several like bidders stands for them all.
        """
        seating, seats = self._seated(None)
        firsts = np.array([seats.index(at) for at in range(len(seating.parts))])
        moves = [Moves(seating, at) for at in range(len(seating.parts))]
        spends = [m.contest(m.group, prices[:, firsts[m.watched]]).winnings()[1] for m in moves]
        return np.asarray(np.array(spends)[seats].sum(axis=0))

    def moves(self, profile: Profile, bidder: int) -> Moves:
        """The moves of the bidder at that index, while the rest keep to the profile."""
        seating, seats = self._seated(profile)
        return Moves(seating, seats[bidder])

    def _prices(self, profile: Profile) -> list[float]:
        seating, seats = self._seated(profile)
        return list(np.array([np.mean(law.price) for law in seating.reserves])[seats].tolist())

    def _seat(self, profile: Profile) -> tuple[Seating, list[int]]:
        """The bidders in groups that share a place and a factor, and the group of each."""
        seats = _numbered(list(zip(self.places, profile or self.places, strict=True)))
        groups, parts = [], []
        for seat in range(max(seats) + 1):
            first = seats.index(seat)
            group = self._market.groups[self._alike[first]]
            bid = BidMap(float(profile[first])) if profile else group.bid
            groups.append(Group(group.values, group.participation, bid, seats.count(seat)))
            parts.append(self._parts[first])
        return Seating(market_of(tuple(groups)), self._mechanism, parts, self._quality), seats


@functools.lru_cache(maxsize=16)
def _stakes(market: Market, quality: Quality | None) -> Floats:
    contests = (
        Contest(group, market.without(at), np.zeros((1, 1)), quality=quality)
        for at, group in enumerate(market.groups)
    )
    return np.array([contest.winnings()[0, 0] for contest in contests])


def _numbered(keys: Sequence[object]) -> list[int]:
    numbers: dict[object, int] = {}
    return [numbers.setdefault(key, len(numbers)) for key in keys]
