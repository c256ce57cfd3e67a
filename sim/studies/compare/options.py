"""The options of `compare`."""

from dataclasses import dataclass
from typing import Annotated

from rcpsim.mechanisms.support.options import Flag
from rcpsim.mechanisms.support.parameters import Share
from rcpsim.sim.studies.options import Exact, ScenarioOptions


@dataclass(frozen=True, kw_only=True)
class CompareOptions(ScenarioOptions):
    """Rank mechanisms by what they earn once bidders have adapted."""

    patience: Annotated[Share, Flag("D", "How much bidders care about later stages, 0 to 1.")] = 1.0
    exact: Exact = False
