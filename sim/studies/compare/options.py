"""The options of `compare`."""

from dataclasses import dataclass
from typing import Annotated

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.options import Flag
from rcpsim.mechanisms.support.parameters import Positive, Share
from rcpsim.sim.studies.options import Exact, ScenarioOptions

_LEAST, _MOST = 0.001, 100


@dataclass(frozen=True, kw_only=True)
class CompareOptions(ScenarioOptions):
    """Rank mechanisms by what they earn once bidders have adapted."""

    patience: Annotated[Share, Flag("D", "How much bidders care about later stages, 0 to 1.")] = 1.0
    min_factor: Annotated[Positive, Flag("A", "The least factor that a bidder may use.")] = 0.01
    max_factor: Annotated[Positive, Flag("A", "The greatest factor that a bidder may use.")] = 2.0
    exact: Exact = False
    finite: Annotated[bool, Flag("", "Rank by simulation, at the scenario's stage size.")] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, low, high in (("min_factor", _LEAST, 1), ("max_factor", 1, _MOST)):
            if not low <= (given := getattr(self, name)) <= high:
                raise InputError(
                    f"{self._called(name)} must lie in [{low:g}, {high:g}], got {given:g}. "
                    "The range of factors has to hold 1, which is truthful bidding"
                )
        if self.exact and self.finite:
            raise InputError("give either --exact or --finite: the one rules out simulation")
