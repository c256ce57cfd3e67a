"""Playing markets to their end, for every setting and replication of a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.scenario import components
from rcpsim.sim.market.collectors import collected_arrays
from rcpsim.sim.market.model import AuctionMarket
from rcpsim.sim.market.records import BIDDER_FIGURES, STAGE_FIGURES
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work


@dataclass(frozen=True)
class Played:
    """The collectors' figures by name, for many markets.

    Each of `stages` has shape (settings, replications, stages), and each of `bidders` has a
    further axis for the bidders.
    """

    stages: dict[str, Floats]
    bidders: dict[str, Floats]


def play(scenario: Scenario, setting: str, replication: int) -> Arrays:
    """The collectors' arrays for one market, played through all its stages."""
    market = AuctionMarket(scenario, setting, replication)
    while market.running:
        market.step()
    return collected_arrays(market.datacollector)


def play_all(phase: str, settings: Sequence[tuple[Scenario, str]], runner: Runner) -> Played:
    """Play every replication of each (scenario, setting's label). All are of one size."""
    scenario = settings[0][0]
    shape = len(settings), scenario.replications
    distinct = {id(each): each for each, _ in settings}.values()
    work = Work(
        phase,
        partial(_play_unit, settings),
        count=shape[0] * shape[1],
        seconds=scenario.stages * stage_seconds(scenario),
        memory=stage_memory(scenario),
        classes=[cls for each in distinct for cls in classes_in(each)],
    )
    units = runner.map(work)

    def gather(key: str, names: Sequence[str]) -> dict[str, Floats]:
        stacked = np.stack([unit[key] for unit in units], axis=1)
        return dict(
            zip(names, stacked.reshape(len(names), *shape, *stacked.shape[2:]), strict=True)
        )

    return Played(gather("stages", STAGE_FIGURES), gather("bidders", BIDDER_FIGURES))


def _play_unit(settings: Sequence[tuple[Scenario, str]], unit: int) -> Arrays:
    index, replication = divmod(unit, settings[0][0].replications)
    return play(*settings[index], replication)


def stage_seconds(scenario: Scenario) -> float:
    """A rough guess at the time of one stage."""
    return 6e-5 + len(scenario.members) * (3e-5 + 2.5e-8 * scenario.auctions)


def stage_memory(scenario: Scenario) -> int:
    """A rough guess at the bytes that one market needs."""
    window = min(max(mechanism.window for mechanism in scenario.mechanisms), scenario.stages)
    return 20 * len(scenario.members) * scenario.auctions * window


def classes_in(scenario: Scenario) -> list[type]:
    """The classes of the scenario's parts, any of which may be the user's own."""
    return list({type(part) for part in components(scenario)})
