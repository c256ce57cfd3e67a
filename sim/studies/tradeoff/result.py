"""The result of `tradeoff`."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.sim.reporting.display import Picture, TextTable, numbers
from rcpsim.sim.reporting.result import ScenarioResult, one_of
from rcpsim.sim.studies.tradeoff.ranking import basis, off_the_exact, pareto, ranked
from rcpsim.sim.studies.tradeoff.verdict import verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TradeoffResult(ScenarioResult):
    """Revenue against the IC metric, for each setting."""

    command = "tradeoff"

    baselines: pd.DataFrame
    """Rows like those of `summary`: no reserve, then plain clearing at each lambda in use."""
    replications: pd.DataFrame
    """What the estimates are made of: a row for each setting, replication and bidder."""

    def plot_tradeoff(self, kind: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The worst bidder's IC against the revenue share, for one kind of mechanism or all."""
        from rcpsim.sim.studies.tradeoff.figures import plot_tradeoff

        if kind is not None:
            one_of("kind", kind, self.summary["kind"])
        kinds = list(self.summary["kind"].unique()) if kind is None else [kind]
        return plot_tradeoff(ranked(self.summary), kinds, ranked(self.baselines), ax)

    @property
    def headline(self) -> str:
        return verdict(self.summary, self.baselines, self.replications, self.scenario["auctions"])

    def _revenues(self) -> pd.DataFrame:
        """The revenue shares that the verdict ranks by, with no reserve's."""
        rows = ranked(pd.concat([self.summary, self.baselines[:1]], ignore_index=True))
        rows = rows.drop_duplicates("mechanism")
        share, width = rows["share"], rows["share_ci"].fillna(0)
        doubt = self.summary["doubt"].iloc[0].partition(";")[0].partition(",")[0]
        return rows[["mechanism"]].assign(
            revenue=share, low=share - width, high=share + width, doubt=doubt
        )

    @classmethod
    def _from_format_1(cls, tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
        """Its worst bidder's IC wasn't pooled, and stays as it was stored."""
        super()._from_format_1(tables, options)
        for name in ("summary", "baselines"):
            rows = tables[name].assign(price_simulated_ci=math.nan, off_exact=off_the_exact)
            tables[name] = rows.assign(
                ranked_by=basis(rows if name == "summary" else tables["summary"])
            )
        tables["summary"] = tables["summary"].assign(pareto=pareto, doubt="")

    def _setup(self) -> str:
        exact = self.options["exact"]
        return (
            f"{self._market()}. Share is revenue over the mean highest value. IC is the worst "
            f"bidder's, with like bidders pooled, at alpha {self.options['alpha']:g}; 1 means no "
            "gain from shading. "
            + ("Exact large-sample values only." if exact else self._sampling())
        )

    def _tables(self) -> list[TextTable]:
        def figures(rows: pd.DataFrame, heading: str, name: str) -> dict[str, list[str]]:
            exact = {f"exact {heading}": numbers(rows[f"{name}_exact"], decimals=3)}
            simulated = {heading: numbers(rows[name], rows[f"{name}_ci"], decimals=3)}
            return exact if self.options["exact"] else simulated | exact

        def columns(rows: pd.DataFrame) -> dict[str, list[str]]:
            return {
                "mechanism": list(rows["mechanism"]),
                "price": numbers(
                    rows["price"].fillna(rows["price_simulated"]),
                    rows["price_simulated_ci"].where(rows["price"].isna()),
                ),
                **figures(rows, "share", "revenue_share"),
                **figures(rows, "IC", "worst_ic"),
            }

        marks = {"": ["*" * best for best in self.summary["pareto"]]}
        own = self.bidder_summary.dropna(subset=["ic", "ic_exact", "ic_limit"], how="all")
        bidders = {
            "mechanism": list(own["mechanism"].mask(own["mechanism"].duplicated(), "")),
            "bidder": list(own["bidder"]),
            **figures(own, "IC", "ic"),
            "IC limit": numbers(own["ic_limit"], decimals=3),
        }
        return [
            TextTable(
                "Trade-off (* marks the settings that no other beats on both share and IC)",
                columns(self.summary) | marks,
            ),
            TextTable("Baselines", columns(self.baselines)),
            *[TextTable("Bidders", bidders, names=2, detail=True)] * (not own.empty),
        ]

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import each_of
        from rcpsim.sim.studies.tradeoff.figures import plot_tradeoff

        rows = ranked(self.summary)
        swept = list(rows[rows["curve"].duplicated()]["kind"].unique())
        rest = [kind for kind in rows["kind"].unique() if kind not in swept]

        # A kind that is swept over epsilon gets a panel, and single settings appear in each.
        groups = [[kind, *rest] for kind in swept] or [rest]
        plot = partial(plot_tradeoff, rows, baselines=ranked(self.baselines))
        caption = (
            "Up and to the right is better. Along a curve only epsilon changes. Lines and hollow "
            "marks are exact; filled marks are simulated, with 95% intervals. The skip-rate line "
            "mixes no reserve with the best-earning plain clearing price: noise that falls under "
            "it does worse than dropping the reserve from some auctions."
        )
        return [
            Picture(
                "tradeoff", "IC against revenue share", caption, each_of(plot, groups, height=3.8)
            )
        ]
