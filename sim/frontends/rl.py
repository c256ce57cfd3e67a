"""The market as a Gymnasium and as a PettingZoo environment. One step is one stage.

An action is the factor of its value that a bidder bids, from 0 to 1, or with `factors` a place in
that list. The reward is its mean utility per auction. `OBSERVED` names the entries of an
observation. An episode is one replication, and is truncated after the scenario's last stage.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.errors import InputError, missing_extra
from rcpsim.scenarios.files.reading import ScenarioLike, load_scenario
from rcpsim.sim.frontends.rl_episodes import OBSERVED, Episodes, steerable
from rcpsim.sim.market.model import AuctionMarket

try:
    from gymnasium import Env, register, registry, spaces
    from gymnasium.envs.registration import EnvSpec
    from pettingzoo import ParallelEnv
except ModuleNotFoundError as error:
    raise missing_extra("An RL environment", "rl") from error

__all__ = ["OBSERVED", "BidderEnv", "BiddersEnv"]

_ID = "rcpsim/Bidder-v0"
_ENTRY = f"{__name__}:BidderEnv"
# Gymnasium's checker objects to an infinite bound. Libraries cast this one to 32 bits, and
# sample between the bounds, so their distance must fit too.
_HUGE = 2.0**126

_Infos = dict[str, dict[str, Any]]


class BidderEnv(Env[Floats, Any]):
    """A Gymnasium environment: you steer `bidder`, and the others follow the scenario.

    `bidder` and `mechanism` are by default the scenario's first. Importing this module registers
    it as "rcpsim/Bidder-v0".
    """

    def __init__(
        self,
        scenario: ScenarioLike = "quickstart",
        bidder: str | None = None,
        *,
        mechanism: Mechanism | str | None = None,
        factors: Sequence[float] | None = None,
        render_mode: None = None,
    ) -> None:
        _check_render_mode(render_mode)
        scenario = load_scenario(scenario)
        self.bidder = steerable(scenario)[0] if bidder is None else bidder
        self._episodes = Episodes(scenario, [self.bidder], mechanism, factors)
        self.action_space = _action_space(self._episodes)
        self.observation_space = _observation_space()
        self._stages = scenario.stages
        given = {"scenario": scenario, "bidder": bidder, "mechanism": mechanism, "factors": factors}
        self.spec = EnvSpec(_ID, _ENTRY, kwargs=given)

    @property
    def spec(self) -> EnvSpec | None:
        """How to build a copy, and the length of an episode."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # `gymnasium.make` sets one without the length, which only the scenario knows.
        self._spec = spec and replace(spec, max_episode_steps=self._stages)

    @property
    def market(self) -> AuctionMarket:
        """The Mesa model of the current episode."""
        return self._episodes.market

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Start replication 0 of `seed`, or the next one, or `options["replication"]`."""
        observation, _, info = self._episodes.reset(seed, options)[self.bidder]
        super().reset(seed=None if seed is None else info["seed"])
        return observation, info

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self._episodes.step({self.bidder: action})[self.bidder]
        return observation, reward, False, not self.market.running, info


class BiddersEnv(ParallelEnv):  # type: ignore[misc]
    """A PettingZoo parallel environment: you steer `bidders`, by default all of them.

    Each is an agent for the whole episode. While it is out of the market its reward is 0.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        bidders: Sequence[str] | None = None,
        *,
        mechanism: Mechanism | str | None = None,
        factors: Sequence[float] | None = None,
        render_mode: None = None,
    ) -> None:
        _check_render_mode(render_mode)
        scenario = load_scenario(scenario)
        if bidders is None:
            bidders = steerable(scenario)
        self.possible_agents = [bidders] if isinstance(bidders, str) else list(bidders)
        self._episodes = Episodes(scenario, self.possible_agents, mechanism, factors)
        self.agents: list[str] = []
        self.metadata = {"name": "rcpsim_bidders_v0", "render_modes": []}
        self.render_mode = None
        self.action_spaces = {name: _action_space(self._episodes) for name in self.possible_agents}
        self.observation_spaces = {name: _observation_space() for name in self.possible_agents}

    @property
    def market(self) -> AuctionMarket:
        """The Mesa model of the current episode."""
        return self._episodes.market

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Floats], _Infos]:
        """Start replication 0 of `seed`, or the next one, or `options["replication"]`."""
        outcomes = self._episodes.reset(seed, options)
        self.agents = list(outcomes)
        return (
            {name: outcome.observation for name, outcome in outcomes.items()},
            {name: outcome.info for name, outcome in outcomes.items()},
        )

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], _Infos]:
        outcomes = self._episodes.step(actions)
        self.agents = list(outcomes) if self.market.running else []
        return (
            {name: outcome.observation for name, outcome in outcomes.items()},
            {name: outcome.reward for name, outcome in outcomes.items()},
            dict.fromkeys(outcomes, False),
            dict.fromkeys(outcomes, not self.market.running),
            {name: outcome.info for name, outcome in outcomes.items()},
        )


if _ID not in registry:
    register(_ID, _ENTRY)


def _check_render_mode(mode: object) -> None:
    if mode is not None:
        raise InputError(f"render_mode must be None, got {mode!r}: there is nothing to draw")


def _action_space(episodes: Episodes) -> spaces.Space[Any]:
    if episodes.factors is None:
        # Doubles, so that a factor is the very number that a scenario file would give.
        return spaces.Box(0.0, 1.0, (1,), np.float64)
    return spaces.Discrete(len(episodes.factors))


def _observation_space() -> spaces.Space[Any]:
    low = [-_HUGE if name == "utility" else 0.0 for name in OBSERVED]
    high = [1.0 if name == "win_rate" else _HUGE for name in OBSERVED]
    return spaces.Box(np.array(low), np.array(high), dtype=np.float64)
