"""What is logged each stage, through Mesa's DataCollector."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np

from rcpsim.agents import Feedback
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.market.records import BIDDER_FIGURES, STAGE_FIGURES


def new_collector() -> Any:
    """A collector with a model variable for each stage figure, and a table named "bidders".

    Bidders go in a table because Mesa's agent reporters would also cover the seller, and are
    keyed on a step counter that Mesa 4 drops. The reporters are partials so that they pickle.
    """
    return mesa.DataCollector(
        model_reporters={name: partial(attrgetter(f"record.{name}")) for name in STAGE_FIGURES},
        tables={"bidders": ["stage", "bidder", *BIDDER_FIGURES]},
    )


def collect(model: Any, outcomes: Sequence[Feedback]) -> None:
    """Log the stage just played, with each bidder's outcome."""
    for bidder, outcome in zip(model.bidders, outcomes, strict=True):
        row = {name: getattr(outcome, name) for name in ("stage", *BIDDER_FIGURES)}
        model.datacollector.add_table_row("bidders", row | {"bidder": bidder.name})
    model.datacollector.collect(model)


def collected_arrays(collector: Any) -> dict[str, Floats]:
    """The log as arrays: "stages" is (figures, stages), "bidders" (figures, stages, bidders)."""
    stages = np.array([collector.model_vars[name] for name in STAGE_FIGURES])
    bidders = np.array([collector.tables["bidders"][name] for name in BIDDER_FIGURES])
    return {"stages": stages, "bidders": bidders.reshape(len(bidders), stages.shape[1], -1)}
