"""The base class of reserve mechanisms, and the options that every one of them takes."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from annotated_types import Lt

from rcpsim.mechanisms import own_names
from rcpsim.mechanisms.bids import PastBids
from rcpsim.mechanisms.large_sample import BidLaw, NoExactValue, ReserveLaw
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import Component
from rcpsim.mechanisms.support.parameters import (
    Checked,
    Count,
    Name,
    Read,
    Share,
    checked,
    field_hints,
)

_WORD = Read(lambda given: given.strip().lower() if isinstance(given, str) else given)
LearnFrom = Annotated[Literal["all", "own", "rivals"], _WORD]
ReserveRule = Annotated[Literal["lazy", "eager"], _WORD]
Pricing = Annotated[Literal["second", "first"], _WORD]


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How a mechanism is applied. Read them from `mechanism._market_rules`, and never from its
    attributes: a plug-in may use one of these names for a parameter of its own."""

    smoothing: Annotated[Share, Lt(1)] = 0.0
    """The weight of the last price in the next."""
    learn_from: LearnFrom = "all"
    """Whose bids a bidder's reserve is learned from."""
    reserve_rule: ReserveRule = "lazy"
    """Whether bids under their own reserve are dropped after or before the highest is found."""
    pricing: Pricing = "second"


RULES = field_hints(Rules)
# The options that any mechanism takes, and their types.
OPTIONS = {"skip_rate": Share, "window": Count, "label": Name | None, **RULES}


class Mechanism(Component, ABC):
    """Fits a price to past bids and turns it into reserves. A subclass needs only `fit`.

    Each replication works on its own deep copy, and so does each bidder's personal reserve. Draw
    only from the `rng` that is passed in, or the same seed won't give the same numbers.
    """

    skip_rate: float = 0.0
    """The share of auctions, picked at random, that get no reserve."""
    window: int = 1
    """How many past stages `fit` is given."""
    label: str | None = None
    """The name in results. By default it is made from the kind and the parameters."""
    sees_outcomes: ClassVar[bool] = False
    """Whether a built-in one needs past reserves and payments. A plug-in always gets them."""
    _market_rules = Rules()

    @abstractmethod
    def fit(self, bids: PastBids, rng: np.random.Generator) -> float:
        """The price for the next stage."""

    def reserves(self, price: float, size: int, rng: np.random.Generator) -> Floats:
        """Reserves for `size` auctions, of shape (size,). A stage may ask several times."""
        return np.full(size, price)

    def first_price(self) -> float | None:
        """The price in stage 1, before any bid is seen. None posts no reserve."""
        return None

    def with_options(
        self,
        *,
        skip_rate: float | None = None,
        window: int | None = None,
        label: str | None = None,
        smoothing: float | None = None,
        learn_from: LearnFrom | None = None,
        reserve_rule: ReserveRule | None = None,
        pricing: Pricing | None = None,
    ) -> Self:
        """A copy with these options changed."""
        given = locals()
        options: dict[str, Any] = {
            name: checked(name, given[name], hint)
            for name, hint in OPTIONS.items()
            if given[name] is not None
        }
        changed = copy.copy(self)
        for name, option in options.items():
            if name not in RULES or self._has_field_for(name):
                object.__setattr__(changed, name, option)
        rules = {name: option for name, option in options.items() if name in RULES}
        object.__setattr__(changed, "_market_rules", replace(self._market_rules, **rules))
        return changed

    def _try_out(self, rng: np.random.Generator) -> Floats:
        price = self.fit(PastBids(rng.lognormal(0, 2, (100, 3))), rng)
        return np.append(self.reserves(price, 100, rng), [price, self.first_price() or 0.0])

    def _has_field_for(self, rule: str) -> bool:
        """Whether its attribute of that name is the common option."""
        return False

    def _check_bidders(self, bidders: int) -> None:
        """Raise InputError if the parameters make no sense for that many bidders."""

    def _check_names(self, names: Sequence[str]) -> None:
        """Raise InputError if the parameters make no sense for these bidders."""
        self._check_bidders(len(names))

    @property
    def _prices_by_name(self) -> bool:
        """Whether it treats bidders differently by their names."""
        return False

    def _for_bidder(self, name: str, share: float) -> Self:
        """What sets that bidder's price, from the bids of this share of the bidders."""
        return self

    def _large_sample(self, bids: BidLaw) -> ReserveLaw:
        """The reserve that infinitely many such bids would teach, before `skip_rate`."""
        raise NoExactValue(f"{self.kind} has no large-sample form")

    def _sensitivity(self, bids: BidLaw, bidder: int) -> float:
        """The slope of that price in a factor on one bidder's bids, in closed form."""
        raise NoExactValue(f"{self.kind} has no closed form for its sensitivity")


@dataclass(frozen=True, kw_only=True)
class _Common:
    skip_rate: Share = 0.0
    window: Count = 1
    label: Name | None = None


@dataclass(frozen=True, kw_only=True)
class BuiltinMechanism(Checked, Rules, _Common, Mechanism):
    """Adds the common options to the constructor."""

    _assigned: ClassVar[dict[str, object]] = {}
    """What a user's subclass has assigned to attributes of its own that have a rule's name."""

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__(kind)
        own_names.before_dataclass(cls, RULES)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not cls.__module__.startswith("rcpsim."):
            own_names.before_use(cls, tuple(RULES))
        return super().__new__(cls, *args, **kwargs)

    def __post_init__(self) -> None:
        super().__post_init__()
        rules = {name: getattr(self, name) for name in RULES if self._has_field_for(name)}
        for name in filter(self._is_hidden, RULES):
            vars(self).pop(name, None)  # The rule's default would cover the subclass's own.
        vars(self).update(self._assigned, _market_rules=Rules(**rules))

    def _has_field_for(self, rule: str) -> bool:
        return rule not in self._assigned and not own_names.claims(type(self), rule)

    def _is_hidden(self, field: str) -> bool:
        """Whether it is a rule's field, not given, whose name a subclass uses for its own ends."""
        if self._is_ours(field) or field in self._given[1] or own_names.takes(type(self), field):
            return False
        return self.__dataclass_fields__[field] is Rules.__dataclass_fields__[field]

    def _described_by(self, fields: list[str]) -> list[str]:
        places = [name for name in getattr(self, "_places", ()) if name in fields]
        return [name for name in dict.fromkeys(places + fields) if not self._is_hidden(name)]

    def _is_ours(self, field: str) -> bool:
        return field not in RULES or self._has_field_for(field)

    def _changed(self, **parameters: object) -> Self:
        """A copy with other parameters. A user's subclass may have any constructor."""
        changed = copy.copy(self)
        vars(changed).update(parameters)
        return changed
