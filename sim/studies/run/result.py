"""The result of `run`."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rcpsim.sim.market.records import BIDDER_FIGURES, STAGE_FIGURES
from rcpsim.sim.reporting.display import (
    MISSING,
    Picture,
    TextTable,
    gap,
    noise_verdict,
    number,
    numbers,
)
from rcpsim.sim.reporting.intervals import half_width
from rcpsim.sim.reporting.result import ScenarioResult, one_of
from rcpsim.sim.studies.run.gist import gist

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunResult(ScenarioResult):
    """The stages of a scenario, played under each mechanism."""

    command = "run"

    stages: pd.DataFrame
    """A row for each setting, replication and stage."""
    bidders: pd.DataFrame
    """A row for each setting, replication, stage and bidder."""

    def difference(self, first: str, second: str, figure: str = "revenue") -> tuple[float, float]:
        """The figure under `first` minus that under `second`, and its paired 95% half-width."""
        one_of("figure", figure, STAGE_FIGURES)
        kept = self.stages[self.stages["stage"] > self.scenario["warmup"]]
        means = [
            kept[kept["mechanism"] == one_of("mechanism", label, self.summary["mechanism"])]
            .groupby("replication")[figure]
            .mean()
            for label in (first, second)
        ]
        gaps = (means[0] - means[1]).to_numpy()
        return float(gaps.mean()), float(half_width(gaps))

    def plot_stages(self, figure: str = "revenue", ax: "Axes | None" = None) -> "Axes":
        """A column of `stages` over the stages, with a line and a 95% band for each setting."""
        from rcpsim.sim.reporting.style import MOST_LINES, mechanism_styles
        from rcpsim.sim.studies.run.figures import plot_over_stages

        one_of("figure", figure, STAGE_FIGURES)
        every = mechanism_styles(self.summary)
        styles = {label: every[label] for label in self._featured()[:MOST_LINES]}
        return plot_over_stages(self.stages, "mechanism", figure, styles, ax, **self._phases())

    def plot_bidders(
        self, figure: str = "utility", mechanism: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """A column of `bidders` over the stages, under one setting: by default the best earner."""
        from rcpsim.sim.studies.run.figures import plot_over_stages

        one_of("figure", figure, BIDDER_FIGURES)
        label = self._ranking()[0] if mechanism is None else mechanism
        one_of("mechanism", label, self.summary["mechanism"])
        spend = self.bidder_summary.groupby("bidder", sort=False)["spend"].sum()
        largest = list(spend.sort_values(ascending=False, kind="stable").index)
        rows = self.bidders[self.bidders["mechanism"] == label]
        return plot_over_stages(rows, "bidder", figure, largest, ax, label, **self._phases())

    def _phases(self) -> dict[str, Any]:
        return {
            "warmup": self.scenario["warmup"],
            "opening": int(self.summary["opening_stages"].max()),
        }

    def _ranking(self) -> list[str]:
        return list(
            self.summary.sort_values("revenue", ascending=False, kind="stable")["mechanism"]
        )

    def _featured(self) -> list[str]:
        """The settings in the order in which they deserve a colour or a panel."""
        best, *rest = self._ranking()
        return list(dict.fromkeys([best, self.summary["baseline"].iloc[0], *rest]))

    @property
    def headline(self) -> str:
        best, *rest = self._ranking()
        row = self.summary[self.summary["mechanism"] == best].iloc[0]
        revenue = f"{number(row['revenue'], row['revenue_ci'])} an auction"
        doubts = [row["doubt"]] if pd.notna(row["doubt"]) else []
        leads = []
        for other in dict.fromkeys([row["baseline"], *rest[:1]]):
            if other != best:
                lead, width = self.difference(best, other)
                if not (lead > 1e-12 * row["revenue"] or width > 1e-12 * row["revenue"]):
                    leads.append(f"ties with {other}")
                elif not (doubts and leads):
                    leads.append(
                        f"leads {other} by {gap(lead, width)}; {noise_verdict(lead, width)}"
                    )
                elif not lead > width:  # A clear second lead makes room for the doubt.
                    leads.append(f"can't be told apart from {other}")
        told = [f"It {text}." for text in ([", and it ".join(leads)] if doubts else leads) if text]
        return " ".join([f"{best} earns {'most, ' * bool(rest)}{revenue}.", *told, *doubts])

    def _revenues(self) -> pd.DataFrame:
        rows = self.summary
        played = self.stages["revenue"].to_numpy().reshape(len(rows), -1, self.scenario["stages"])
        means = played[..., self.scenario["warmup"] :].mean(axis=2)
        # All settings meet the same values, so what is in doubt is the gap to the best.
        width = np.nan_to_num(half_width(means - means[rows["revenue"].argmax()], axis=1))
        doubt = rows["doubt"].fillna("").map(gist)
        return rows[["mechanism", "revenue"]].assign(
            low=rows["revenue"] - width, high=rows["revenue"] + width, doubt=doubt
        )

    @classmethod
    def _from_format_1(cls, tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
        """Every bidder met the same reserves, and none had a budget."""
        super()._from_format_1(tables, options)
        summary, stage = tables["summary"], ["mechanism", "replication", "stage"]
        tables["summary"] = summary.assign(doubt=pd.Series(dtype="str"), opening_stages=0)
        tables["bidder_summary"] = (
            tables["bidder_summary"]
            .merge(summary[["mechanism", "reserve", "reserve_ci"]], "left", "mechanism")
            .assign(ran_out_rate=math.nan)
        )
        tables["bidders"] = (
            tables["bidders"]
            .merge(tables["stages"][[*stage, "reserve"]], "left", stage)
            .assign(budget_left=math.nan, ran_out=math.nan)
        )

    def _setup(self) -> str:
        stages = f"stages {self.scenario['warmup'] + 1:,} to {self.scenario['stages']:,}"
        return f"{self._market()}. Means per auction over {stages}; {self._sampling()}"

    def _tables(self) -> list[TextTable]:
        rows, own = self.summary, self.bidder_summary
        lead = rows["revenue_diff"].mask(rows["mechanism"] == rows["baseline"])
        market = {
            "mechanism": list(rows["mechanism"]),
            "reserve": numbers(rows["reserve"]),
            "revenue": numbers(rows["revenue"], rows["revenue_ci"]),
            "difference": numbers(lead, rows["revenue_diff_ci"], signed=True),
            "welfare": numbers(rows["welfare"]),
            "sold": numbers(rows["match_rate"], decimals=3),
        }
        title = f"Revenue, and its paired difference from {rows['baseline'].iloc[0]}"
        if len(rows) == 1:
            title = "Revenue"
            del market["difference"]
        bidders = {
            "mechanism": list(own["mechanism"].mask(own["mechanism"].duplicated(), "")),
            "bidder": list(own["bidder"]),
            "utility": numbers(own["utility"], own["utility_ci"]),
            "spend": numbers(own["spend"]),
            "wins": numbers(own["win_rate"], decimals=3),
            "factor": numbers(own["factor"], decimals=3),
        }
        if (own.groupby("mechanism")["reserve"].nunique() > 1).any():
            bidders["reserve"] = numbers(own["reserve"])
        if own["ran_out_rate"].notna().any():
            bidders["ran out"] = [
                MISSING if pd.isna(x) else f"{x:.0%}" for x in own["ran_out_rate"]
            ]
        return [
            TextTable(title, market),
            TextTable("Bidders", bidders, names=2, detail=True),
        ]

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import alone, each_of

        shown = self._featured()[:6]
        band = "Bands are 95% intervals over replications."
        band += " The grey stretch is the warm-up, which the axis may cut off." * (
            self.scenario["warmup"] > 1
        )
        some = " The baseline and the best earners are shown." * (len(self.summary) > len(shown))
        return [
            Picture(
                "revenue",
                "Revenue",
                f"Per auction, sold or not. {band}",
                alone(partial(self.plot_stages, "revenue")),
            ),
            Picture(
                "reserve",
                "Reserve",
                f"The mean reserve posted. {band}",
                alone(partial(self.plot_stages, "reserve")),
            ),
            Picture(
                "utility",
                "Bidders' utility",
                f"Value won minus spend.{some}",
                each_of(partial(self.plot_bidders, "utility"), shown),
            ),
            Picture(
                "factor",
                "Bidders' factors",
                "Bids over values: 1 is truthful. Where stages are averaged, thin lines show the "
                f"lowest and highest factor among them.{some}",
                each_of(partial(self.plot_bidders, "factor"), shown),
            ),
        ]
