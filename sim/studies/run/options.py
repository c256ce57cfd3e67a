"""The options of `run`."""

from dataclasses import dataclass

from rcpsim.sim.studies.options import ScenarioOptions


@dataclass(frozen=True, kw_only=True)
class RunOptions(ScenarioOptions):
    """Play a scenario's stages under each mechanism."""
