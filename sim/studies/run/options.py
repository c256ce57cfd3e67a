"""The options of `run`."""

from dataclasses import dataclass
from typing import Annotated, Any

from rcpsim.mechanisms.support.options import Flag
from rcpsim.sim.studies.options import PathLike, ScenarioOptions


@dataclass(frozen=True, kw_only=True)
class RunOptions(ScenarioOptions):
    """Play a scenario's stages under each mechanism."""

    log: Annotated[
        PathLike | None,
        Flag("FILE", "Write every auction to this .parquet or .csv file, as a bid log."),
    ] = None

    def own(self) -> dict[str, Any]:
        return {}  # A log changes no figure.
