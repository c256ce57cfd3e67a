"""A market in which some bidders' factors come from outside: what both RL environments run."""

import difflib
import math
import re
import reprlib
import secrets
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from rcpsim.agents import Policy
from rcpsim.agents.bidder import is_crowd
from rcpsim.mechanisms import InputError, Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import located, suggest
from rcpsim.mechanisms.support.parameters import NonNegative, Whole, checked
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.scenario import pick_setting
from rcpsim.sim.market.model import AuctionMarket

OBSERVED = ("factor", "reserve", "utility", "spend", "win_rate", "value")
"""The entries of an observation: the factor last chosen, and that stage's means per auction."""

_Factors = Annotated[tuple[NonNegative, ...], Field(min_length=1)]


class Outcome(NamedTuple):
    """What one outside bidder gets from a step."""

    observation: Floats
    reward: float
    info: dict[str, Any]


class _Steered(Policy):
    factor = 1.0

    def bid(self, values: Floats, reserves: Floats) -> Floats:
        return self.factor * values


def steerable(scenario: Scenario) -> list[str]:
    """The names of the bidders that can have a strategy."""
    if names := [member.name for member in scenario.members if not is_crowd(member)]:
        return names
    raise InputError("the replayed log is all crowd. Name a bidder to steer in [[bidders]]")


class Episodes:
    """Plays a scenario's replications one after another, with the bidders in `names` steered."""

    def __init__(
        self,
        scenario: Scenario,
        names: Sequence[str],
        mechanism: Mechanism | str | None,
        factors: Sequence[float] | None,
    ) -> None:
        known, free = [member.name for member in scenario.members], steerable(scenario)
        for name in names:
            if name in known and name not in free:
                raise InputError(f"{name!r} is of a replayed log's crowd, which stays truthful")
            if name not in known:
                raise InputError(f"no bidder is named {name!r}. {suggest(str(name), free)}")
        if not names or len(set(names)) < len(names):
            raise InputError(f"name one bidder or more, each once, got {list(names)}")
        members = [
            replace(m, policy=_Steered()) if m.name in names else m for m in scenario.members
        ]
        self._scenario = replace(scenario, bidders=members)
        self._mechanism = pick_setting(scenario, mechanism)[1]
        self._columns = {name: known.index(name) for name in names}
        self._next_replication = 0
        self._market: AuctionMarket | None = None
        self.factors: Sequence[float] | None = checked("factors", factors, _Factors | None)

    @property
    def market(self) -> AuctionMarket:
        if self._market is None:
            raise InputError("there is no episode yet: call reset first")
        return self._market

    def reset(self, seed: int | None, options: Mapping[str, Any] | None) -> dict[str, Outcome]:
        """Start replication 0 of a new seed, or else the next one, or the one in `options`."""
        options = checked("options", options or {}, Mapping[str, Any])
        # PettingZoo's own test passes a key that means nothing, so only near misses are refused.
        for key in difflib.get_close_matches("replication", options.keys() - {"replication"}):
            raise InputError(f"unknown option {key!r}. Did you mean 'replication'?")
        if seed is None and self._market is None and "replication" not in options and _in_vector():
            seed = secrets.randbits(31)
        if seed is not None:
            self._scenario, self._next_replication = replace(self._scenario, seed=seed), 0
        asked = options.get("replication", self._next_replication)
        replication = checked("replication", asked, Whole)
        self._market = AuctionMarket(self._scenario, self._mechanism, replication)
        self._next_replication = replication + 1
        info = {"seed": self._scenario.seed, "replication": replication}
        return {name: Outcome(np.zeros(len(OBSERVED)), 0.0, dict(info)) for name in self._columns}

    def step(self, actions: Mapping[str, object]) -> dict[str, Outcome]:
        """Play one stage. A bad action leaves the market as it was."""
        market = self.market
        if not market.running:
            raise InputError(f"the episode ended after stage {market.stage}: call reset")
        if not isinstance(actions, Mapping) or set(actions) != set(self._columns):
            raise InputError(
                f"actions must be a dict with the keys {list(self._columns)}, "
                f"got {reprlib.repr(actions)}"
            )
        factors = {}
        for name in self._columns:
            with located(f"bidder {name!r}"):
                factors[name] = self._factor(actions[name])
        for name, column in self._columns.items():
            policy = market.bidders[column].policy
            assert isinstance(policy, _Steered)
            policy.factor = factors[name]
        market.step()
        return {name: self._outcome(name, factor) for name, factor in factors.items()}

    def _factor(self, action: object) -> float:
        try:
            array = np.asarray(action)
        except ValueError:
            array = np.asarray(None)
        if self.factors is None:
            if array.size == 1 and array.dtype.kind in "fiu" and 0 <= array.item() <= 1:
                return float(array.item())
            wanted = "one factor from 0 to 1"
        else:
            count = len(self.factors)
            if array.size == 1 and array.dtype.kind in "iu" and 0 <= array.item() < count:
                return self.factors[int(array.item())]
            wanted = f"an integer from 0 to {count - 1}, a place in `factors`"
        raise InputError(f"an action must be {wanted}, got {reprlib.repr(action)}")

    def _outcome(self, name: str, factor: float) -> Outcome:
        feedback, record = self.market.bidders[self._columns[name]].feedback, self.market.record
        assert feedback is not None
        assert record is not None
        seen = {"factor": factor} | {key: getattr(feedback, key) for key in OBSERVED[1:]}
        info = {"stage": feedback.stage, **seen, "revenue": record.revenue}
        if not math.isnan(feedback.budget_left):
            info |= {"budget_left": feedback.budget_left, "ran_out": feedback.ran_out}
        return Outcome(np.array(list(seen.values())), feedback.utility, info)


def _in_vector() -> bool:
    """Whether a vector environment is calling. Its members would all start at the scenario's seed.

    They are built and reset exactly as a lone one is, so only the caller tells them apart.
    """
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(re.search(r"\.(vector|vec_env)\.", caller) for caller in callers)
