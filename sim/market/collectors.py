"""What is logged each stage, through Mesa's DataCollector."""

from collections.abc import Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

from rcpsim.agents import Feedback
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.market.records import BIDDER_FIGURES, STAGE_FIGURES

_OF_BIDDER = attrgetter("stage", *BIDDER_FIGURES)


class Collector(mesa.DataCollector):  # type: ignore[misc]
    """A model variable for each stage figure, and a table named "bidders".

    Bidders go in a table because Mesa's agent reporters would also cover the seller, and because
    `batch_run` on Mesa 3.3.1 pairs them with another stage's model variables.
    """

    def __init__(self, bidders: Sequence[Any]) -> None:
        super().__init__(
            # Partials, so that they pickle.
            model_reporters={name: partial(attrgetter(f"record.{name}")) for name in STAGE_FIGURES},
            tables={"bidders": ["stage", "bidder", *BIDDER_FIGURES]},
        )
        self._ids = {bidder.name: bidder.unique_id for bidder in bidders}

    def collect_stage(self, model: Any, outcomes: Sequence[Feedback]) -> None:
        """Log the stage just played, with each bidder's outcome."""
        stages, names, *figures = self.tables["bidders"].values()
        names += self._ids
        for column, entries in zip(
            [stages, *figures], zip(*map(_OF_BIDDER, outcomes), strict=True), strict=True
        ):
            column += entries
        self.collect(model)

    def get_agent_vars_dataframe(self) -> pd.DataFrame:
        """The bidders' figures, indexed as Mesa does by "Step" and "AgentID"."""
        table: pd.DataFrame = self.get_table_dataframe("bidders")
        index = {"Step": table.pop("stage"), "AgentID": table["bidder"].map(self._ids)}
        return table.assign(**index).set_index(list(index))

    def arrays(self) -> dict[str, Floats]:
        """The log: "stages" is (figures, stages), and "bidders" (figures, stages, bidders)."""
        stages = np.array([self.model_vars[name] for name in STAGE_FIGURES])
        bidders = np.array([self.tables["bidders"][name] for name in BIDDER_FIGURES])
        return {"stages": stages, "bidders": bidders.reshape(len(bidders), stages.shape[1], -1)}
