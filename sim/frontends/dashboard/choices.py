"""What the dashboard lets a user choose, and the market that the choices make."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rcpsim.agents import Policy
from rcpsim.agents.values.source import ValueSource
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.component import builtin_kinds, constructor_parameters
from rcpsim.scenarios import Scenario
from rcpsim.sim.market.streams import Streams

AS_WRITTEN = "as in the scenario"
_FROM_SCENARIO = "scenario: "
_MECHANISM_CONTROLS = ("lam", "epsilon")
_POLICY_CONTROLS = ("factor",)


@dataclass(frozen=True)
class Choices:
    """The state of the controls."""

    mechanism: str
    lam: float
    epsilon: float
    policy: str = AS_WRITTEN
    factor: float = 0.8


class Menu:
    """The choices that a scenario offers: its own settings, and each kind that the controls fit."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._own = {_FROM_SCENARIO + name: m for name, m in scenario.settings.items()}
        self._kinds = _controllable(Mechanism, _MECHANISM_CONTROLS)
        self._policies = _controllable(Policy, _POLICY_CONTROLS)
        self.mechanisms = [*self._kinds, *self._own]
        self.policies = [AS_WRITTEN, *self._policies]
        # The paper's epsilons, moved to the scenario's scale of money.
        unit = 10.0 ** round(math.log10(_typical_value(scenario) or 1.0))
        self.epsilons = [*(0.1 * 2**power / unit for power in range(8)), math.inf]
        self.most_lambda = max(sum(bidder.participation for bidder in scenario.members), 0.05)

    def first(self) -> Choices:
        """Where the controls start: at the first kind that uses all of them."""
        kind = next(k for k, cls in self._kinds.items() if "epsilon" in constructor_parameters(cls))
        return Choices(kind, round(self.most_lambda * 10) / 20, self.epsilons[5])

    def in_use(self, choices: Choices) -> set[str]:
        """The controls that affect the chosen mechanism and policy."""
        classes = self._kinds.get(choices.mechanism), self._policies.get(choices.policy)
        return {name for cls in classes if cls for name in constructor_parameters(cls)}

    def scenario_for(self, choices: Choices) -> Scenario:
        """The scenario with the chosen mechanism, and every bidder on the chosen policy."""
        mechanism = self._own.get(choices.mechanism) or _built(
            self._kinds[choices.mechanism], _MECHANISM_CONTROLS, choices
        )
        bidders = self.scenario.bidders
        if choices.policy != AS_WRITTEN:
            policy = _built(self._policies[choices.policy], _POLICY_CONTROLS, choices)
            bidders = [replace(bidder, policy=policy) for bidder in bidders]
        return replace(self.scenario, bidders=bidders, mechanisms=[mechanism])


def _controllable(family: type[Mechanism | Policy], controls: tuple[str, ...]) -> dict[str, Any]:
    return {
        kind: cls
        for kind, cls in builtin_kinds(family).items()
        if all(
            name in controls or parameter.default is not parameter.empty
            for name, parameter in constructor_parameters(cls).items()
        )
    }


def _built(cls: Any, controls: tuple[str, ...], choices: Choices) -> Any:
    taken = constructor_parameters(cls)
    return cls(**{name: getattr(choices, name) for name in controls if name in taken})


def _typical_value(scenario: Scenario) -> float:
    sources = (ValueSource(replace(b, participation=1), Streams(0, 0)) for b in scenario.bidders)
    return float(np.mean([source.draw(200)[1].mean() for source in sources]))
