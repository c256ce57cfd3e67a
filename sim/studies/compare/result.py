"""The result of `compare`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.sim.reporting.display import Picture, TextTable
from rcpsim.sim.reporting.result import ScenarioResult, one_of
from rcpsim.sim.studies.compare import tables, verdict
from rcpsim.sim.studies.compare.format_1 import fill_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Deferred:
    """A field that may be given a function for its table, which is called when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: object, owner: type) -> pd.DataFrame:
        if result is None:
            raise AttributeError(self._name)  # This tells the dataclass that it has no default.
        held = vars(result)
        if not isinstance(held[self._name], pd.DataFrame):
            held[self._name] = held[self._name]()
        table: pd.DataFrame = held[self._name]
        return table

    def __set__(self, result: object, table: pd.DataFrame | Callable[[], pd.DataFrame]) -> None:
        vars(result)[self._name] = table


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompareResult(ScenarioResult):
    """Mechanisms under strategic play. Every table is in the order of the ranking."""

    command = "compare"

    responses: pd.DataFrame
    """The value to each bidder of each factor, against truthful rivals, for each setting."""
    by_patience: pd.DataFrame = _Deferred()  # type: ignore[assignment]
    """Each setting's equilibrium revenue at several levels of patience, solved when first read."""
    exploit_rules: pd.DataFrame | None = None
    """The best rule of each setting and bidder, as bids against values."""

    @classmethod
    def _from_format_1(cls, tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
        fill_in(tables, options)

    def plot_ranking(self, ax: "Axes | None" = None) -> "Axes":
        """Each setting's truthful, equilibrium and learned revenue, and the ceiling."""
        from rcpsim.sim.studies.compare.figures import plot_ranking

        return plot_ranking(self.summary, self.bidder_summary, ax)

    def plot_responses(self, bidder: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """A bidder's utility against its factor: by default the one with the most to gain."""
        from rcpsim.sim.studies.compare.figures import plot_responses

        own = self.bidder_summary
        name = own["bidder"].iloc[own["regret"].fillna(-1).argmax()] if bidder is None else bidder
        one_of("bidder", name, own["bidder"])
        curves = self.responses[self.responses["bidder"] == name]
        return plot_responses(curves, own[own["bidder"] == name], self.summary, ax)

    def plot_patience(self, ax: "Axes | None" = None) -> "Axes":
        """Equilibrium revenue against the bidders' patience."""
        from rcpsim.sim.studies.compare.figures import plot_patience

        return plot_patience(self.by_patience, self.summary, ax)

    def plot_exploit(
        self, mechanism: str | None = None, bidder: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """A best rule, as bid against value: by default the one that gains most."""
        from rcpsim.sim.studies.compare.exploit_figures import plot_rule

        if self.exploit_rules is None or self.exploit_rules.empty:
            raise InputError("this result holds no bidding rule")
        worst = verdict.worst_bidders(self.bidder_summary)
        label = worst.index[0] if mechanism is None else mechanism
        one_of("mechanism", label, self.summary["mechanism"])
        return plot_rule(self.exploit_rules, label, bidder or worst["bidder"][label], ax)

    @property
    def headline(self) -> str:
        return verdict.verdict(self.summary, self.bidder_summary, self.scenario["auctions"])

    def _revenues(self) -> pd.DataFrame:
        rows, own = self.summary, self.bidder_summary
        width = rows["equilibrium_revenue_ci"].fillna(0)
        bounded = rows["mechanism"].isin(own["mechanism"][own["equilibrium_on_bound"]])
        high, reach = rows["equilibrium_revenue_high"] + width, rows["equilibrium_revenue"].max()
        bound = np.where(bounded, "a factor ends on a bound", "")
        doubts = zip(bound, rows["caution"].fillna(""), strict=True)
        return pd.DataFrame(
            {
                "mechanism": rows["mechanism"],
                "revenue": rows["equilibrium_revenue"],
                "low": rows["equilibrium_revenue_low"] - width,
                # A row that the first isn't shown to beat must reach it.
                "high": high.mask(rows["doubt"].notna(), high.clip(lower=reach * (1 + 1e-6))),
                "doubt": ["; ".join(filter(None, both)) for both in doubts],
            }
        )

    def _setup(self) -> str:
        checked = self.summary["played_revenue"].notna().any()
        learned = self.summary["learned_revenue"].notna().any()
        stages = f"stages {self.scenario['warmup'] + 1:,} to {self.scenario['stages']:,}"
        options = self.options
        return (
            f"{self._market()}, patience {options['patience']:g}. Bids are values times a factor "
            f"from {options['min_factor']:g} to {options['max_factor']:g}."
            + " Played is the check in the Mesa model." * bool(checked)
            + f" Learned is the scenario as written, over {stages}." * bool(learned)
            + f" {self._sampling()}" * (not options["exact"])
        )

    def _tables(self) -> list[TextTable]:
        both = self.summary, self.bidder_summary
        found = tables.ranking_table(self.summary), tables.exploit_table(*both)
        return [*(table for table in found if table.rows), *tables.bidder_tables(*both)]

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import alone
        from rcpsim.sim.studies.compare.exploit_figures import draw_rules

        height = min(1.5 + len(self.summary) * (0.36 if len(self.summary) < 20 else 0.19), 20)
        if self.summary["method"].isna().all():
            return []
        pictures = [
            Picture(
                "ranking",
                "The ranking",
                "What each setting earns on truthful bids, and once bidders have adapted.",
                alone(self.plot_ranking, height),
            ),
            Picture(
                "responses",
                "Utility against the factor",
                "For the bidder with the most to gain, while its rivals are truthful. "
                "A mark is the best response.",
                alone(self.plot_responses),
            ),
            Picture(
                "patience",
                "Revenue against patience",
                "Bidders with no patience are truthful. A gap means that no equilibrium was found.",
                alone(self.plot_patience),
            ),
        ]
        rules = self.exploit_rules
        if rules is not None and (draw := draw_rules(rules, self.bidder_summary)):
            caption = "The rule that gains most against truthful rivals, as bid against value."
            pictures.insert(1, Picture("exploits", "The best bidding rules", caption, draw))
        return pictures
