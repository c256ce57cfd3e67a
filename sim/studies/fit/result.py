"""The result of `fit`."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.reporting.display import MISSING, Picture, TextTable, number, numbers
from rcpsim.sim.reporting.result import Result, nested, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With fewer, a bootstrap interval is too narrow to be worth giving.
FEWEST_AUCTIONS = 30
_MOST_PANELS = 6
_MOST_ROWS = 30


class Verdict(StrEnum):
    """What the held-out auctions say about a segment's setting."""

    GAIN = "gain"
    NOISE = "inside the noise"
    LOSS = "loss"
    NO_RESERVE = "no reserve"
    TOO_FEW = "too little data"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FitResult(Result):
    """A reserve for each segment of a bid log, what it earns, and who could game it."""

    command = "fit"

    buyers: pd.DataFrame
    """A row for each segment and large buyer: its wins with no reserve, and its IC."""
    settings: pd.DataFrame
    """A row for each segment and setting searched, before skipping. Nothing is held out."""
    curve: pd.DataFrame
    """Each segment's revenue at a range of fixed reserves. Nothing is held out."""

    def plot_lift(self, ax: "Axes | None" = None) -> "Axes":
        """The held-out lift and its interval, for the 30 segments with most auctions."""
        from rcpsim.sim.studies.fit.figures import plot_lift

        return plot_lift(self._largest(_MOST_ROWS), ax)

    def plot_revenue(self, segment: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Revenue against a fixed reserve in one segment: by default, that with most auctions."""
        from rcpsim.sim.studies.fit.figures import plot_revenue

        row = self._row(segment)
        curve = self.curve[self.curve["segment"] == row["segment"]]
        return plot_revenue(curve, row, self._title(row), ax)

    def plot_settings(self, segment: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Revenue against the worst IC, for each setting tried in one segment."""
        from rcpsim.sim.studies.fit.figures import plot_settings

        row = self._row(segment)
        tried = self.settings[self.settings["segment"] == row["segment"]]
        return plot_settings(tried, row, self.options["min_ic"], self._title(row), ax)

    @property
    def _searched(self) -> bool:
        return self.options["lam"] is None

    def _largest(self, count: int) -> pd.DataFrame:
        return self.summary.sort_values("auctions", ascending=False, kind="stable").head(count)

    def _row(self, segment: str | None) -> "pd.Series[Any]":
        if segment is None:
            return self._largest(1).iloc[0]
        names = self.summary["segment"]
        return self.summary[names == one_of("segment", segment, names)].iloc[0]

    def _title(self, row: "pd.Series[Any]") -> str:
        return "" if self.options["by"] is None else str(row["segment"])

    def _worst_buyers(self) -> pd.DataFrame:
        """The row of `buyers` behind each segment's worst IC, in the order of `summary`."""
        worst = self.buyers.sort_values("ic", kind="stable").drop_duplicates("segment")
        return worst.set_index("segment").reindex(self.summary["segment"])

    def _records(self) -> list[dict[str, Any]]:
        return nested(self.summary, self.buyers, "segment")

    @property
    def headline(self) -> str:
        if len(self.summary) == 1:
            return self._answer(self._row(None))
        counts = self.summary["verdict"].value_counts()
        wording = {
            Verdict.GAIN: "the reserve gains in {}",
            Verdict.NOISE: "the lift is inside the noise in {}",
            Verdict.LOSS: "the reserve loses in {}",
            Verdict.NO_RESERVE: "no reserve is posted in {}",
            Verdict.TOO_FEW: "there is too little data in {}",
        }
        found = [text.format(f"{counts[v]:,}") for v, text in wording.items() if v in counts]
        gaining = self.summary[self.summary["verdict"] == Verdict.GAIN]
        gains = gaining["lift"] * gaining["auctions"]
        row = self._row(gaining["segment"].iloc[gains.argmax()] if len(gaining) else None)
        return (
            f"Of {len(self.summary):,} segments, {', '.join(found)}. "
            f"The largest {'gain is in' if len(gaining) else 'is'} {row['segment']!r}. "
            f"{self._answer(row)}"
        )

    def _answer(self, row: "pd.Series[Any]") -> str:
        baseline, verdict = row["holdout_baseline"], row["verdict"]
        posts = f"{row['mechanism']} sets a price of {_price(row['price'])}"
        if verdict == Verdict.TOO_FEW:
            return f"{posts}, but {counted(row['auctions'], 'auction')} can't tell what it earns."
        if verdict == Verdict.NO_RESERVE:
            earns = f"Revenue is {number(baseline)} an auction."
            if not self._searched:
                return f"{posts} and posts no reserve. {earns}"
            floor = "" if math.isnan(row["worst_ic"]) else " that meets the IC floor"
            return f"Post no reserve: no setting{floor} clearly earns more. {earns}"
        revenue, without = numbers([row["holdout_revenue"], baseline])
        lift, interval = _lift(row)
        share = f"{row['lift'] / baseline:+.1%}; " if baseline else ""
        doubt = {Verdict.GAIN: "", Verdict.NOISE: " That is inside the noise."}
        worst = self._worst_buyers().loc[row["segment"]]
        if math.isnan(row["worst_ic"]):
            gaming = "Who could game it is unknown."
        else:
            whose = f"for {worst['bidder']!r}, with {counted(round(worst['wins']), 'win')}"
            thin = ", which is too few to trust it" if row["ic_in_doubt"] else ""
            gaming = f"The worst IC is {row['worst_ic']:.3f}, {whose}{thin}."
        return (
            f"{posts}. On held-out auctions it earns {revenue} against {without} with no reserve, "
            f"a lift of {lift} ({share}95% interval {interval})."
            f"{doubt.get(verdict, ' That is a loss.')} {gaming}"
        )

    def _setup(self) -> str:
        auctions, bids = (int(self.summary[name].sum()) for name in ("auctions", "bids"))
        how = "Prices are fitted on all of them."
        if self._searched:
            how = (
                "The setting is the best earner whose worst IC is at least "
                f"{self.options['min_ic']:g}, fitted on all of them."
            )
        return (
            f"{counted(bids, 'bid')} in {counted(auctions, 'auction')}. {how} Revenue is per "
            "auction, and each auction is judged by a reserve chosen and fitted without it "
            f"(seed {self.options['seed']}). An IC of 1 means no gain from shading."
        )

    def _tables(self) -> list[TextTable]:
        rows = self.summary
        lifts = [_lift(row) for _, row in rows.iterrows()]
        revenues = [numbers(pair) for pair in rows[["holdout_revenue", "holdout_baseline"]].values]
        reserves = {
            "segment": list(rows["segment"]),
            "setting": list(rows["mechanism"]),
            "auctions": numbers(rows["auctions"], decimals=0),
            "bids": numbers(rows["bids"], decimals=0),
            "price": [_price(price) for price in rows["price"]],
            "worst IC": [
                ic + "?" * doubtful
                for ic, doubtful in zip(
                    numbers(rows["worst_ic"], decimals=3), rows["ic_in_doubt"], strict=True
                )
            ],
        }
        earnings = {
            "segment": list(rows["segment"]),
            "verdict": list(rows["verdict"]),
            "revenue": [revenue for revenue, _ in revenues],
            "no reserve": [baseline for _, baseline in revenues],
            "lift": [lift for lift, _ in lifts],
            "95% interval": [interval for _, interval in lifts],
        }
        own = self.buyers
        buyers = {
            "segment": list(own["segment"].mask(own["segment"].duplicated(), "")),
            "buyer": list(own["bidder"]),
            "wins": numbers(own["wins"], decimals=0),
            "IC": numbers(own["ic"], decimals=3),
        }
        tables = [
            TextTable("Reserves", reserves, names=2),
            TextTable("Revenue on held-out auctions", earnings, names=2),
        ]
        return tables + [TextTable("Largest buyers", buyers, names=2, detail=True)] * (len(own) > 0)

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import alone, each_of

        def some(count: int) -> str:
            return f" The {count} largest segments are shown." * (len(self.summary) > count)

        shown = list(self._largest(_MOST_PANELS)["segment"])
        pictures = [
            Picture(
                "lift",
                "Lift over no reserve",
                f"On held-out auctions, with 95% bootstrap intervals.{some(_MOST_ROWS)}",
                alone(self.plot_lift, 1.1 + 0.3 * min(len(self.summary), _MOST_ROWS)),
            ),
            Picture(
                "revenue",
                "Revenue against the reserve",
                f"On the whole log, so the peak flatters.{some(_MOST_PANELS)}",
                each_of(self.plot_revenue, shown, share=False),
            ),
            Picture(
                "settings",
                "Revenue against the worst IC",
                "Each setting searched, on the whole log. Skipping auctions moves a setting "
                f"along the straight line to no reserve.{some(_MOST_PANELS)}",
                each_of(self.plot_settings, shown, share=False),
            ),
        ]
        return pictures if self._searched and len(self.buyers) else pictures[:2]


def _price(price: float) -> str:
    """A price in full if it is an amount that people bid: rounding it up would lose those sales."""
    exact = math.isclose(float(f"{price:.9g}"), price, rel_tol=1e-14)
    return f"{price:,.12g}" if exact else f"{float(f'{price:.5g}'):,.12g}"


def _lift(row: "pd.Series[Any]") -> tuple[str, str]:
    """The lift and its interval, to the same decimal place."""
    lift, low, high = numbers([row["lift"], row["lift_low"], row["lift_high"]], signed=True)
    if row["lift"] == row["lift_low"] == row["lift_high"] == 0:
        return "0", MISSING if row["verdict"] != Verdict.NOISE else "0 to 0"
    return lift, MISSING if low == MISSING else f"{low} to {high}"
