"""The result of `fit`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.sim.reporting.display import Picture, TextTable
from rcpsim.sim.reporting.result import Result, nested, one_of
from rcpsim.sim.studies.fit import wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 6
_MOST_ROWS = 30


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
    periods: pd.DataFrame | None = None
    """With a time column: a row for each segment and period, under the reserve of those before."""
    floors: pd.DataFrame | None = None
    """At first price: what each randomly varied floor earned, and its lift over the lowest."""
    parents: pd.DataFrame | None = None
    """Rows like the summary's, for the parents of small segments, or of all in a floors file."""

    @classmethod
    def _from_format_1(cls, tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
        words = {"baseline": "no reserve", "method": "replay", "doubts": "", "caveat": ""}
        unknown = {"parent": None, "logged_floor": float("nan")}
        tables["summary"] = tables["summary"].assign(**words, **unknown)

    def plot_lift(self, ax: "Axes | None" = None) -> "Axes":
        """The held-out lift and its interval, for the 30 segments with most auctions."""
        from rcpsim.sim.studies.fit.figures import plot_lift

        return plot_lift(self._largest(_MOST_ROWS), ax)

    def plot_revenue(self, segment: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Revenue against a fixed reserve in one segment: by default, that with most auctions."""
        from rcpsim.sim.studies.fit.figures import plot_revenue

        row = self._row(segment)
        curve = self.curve[self.curve["segment"] == row["segment"]]
        # A segment's first setting changes nothing, so it earns what was logged.
        logged = self.settings["fitted_revenue"][self.settings["segment"] == row["segment"]].iloc[0]
        return plot_revenue(
            curve, row, logged, self.options.get("relative_to"), self._title(row), ax
        )

    def plot_periods(self, segment: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Each period's lift under the reserve fitted on those before it, in one segment."""
        from rcpsim.sim.studies.fit.figures import plot_periods

        if self.periods is None:
            raise InputError("no period was judged. Fit with time_column")
        row = self._row(segment)
        own = self.periods[self.periods["segment"] == row["segment"]]
        return plot_periods(own, row, self._title(row), ax)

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

    def _records(self) -> list[dict[str, Any]]:
        return nested(self.summary, self.buyers, "segment")

    @property
    def headline(self) -> str:
        return wording.headline(self)

    def _setup(self) -> str:
        return wording.setup(self)

    def _tables(self) -> list[TextTable]:
        return wording.tables(self)

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import alone, each_of

        def some(count: int) -> str:
            return f" The {count} largest segments are shown." * (len(self.summary) > count)

        shown = list(self._largest(_MOST_PANELS)["segment"])
        pictures = [
            Picture(
                "lift",
                f"Lift over {wording.baseline(self.summary)}",
                f"On held-out auctions, with 95% intervals.{some(_MOST_ROWS)}",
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
                f"along the straight line to the baseline.{some(_MOST_PANELS)}",
                each_of(self.plot_settings, shown, share=False),
            ),
        ]
        pictures = pictures if self._searched and len(self.buyers) else pictures[:2]
        if self.periods is not None:
            caption = "Each under the reserve fitted on those before it, with 95% intervals."
            draw = each_of(self.plot_periods, shown, share=False)
            pictures.insert(1, Picture("periods", "Lift in each period", caption, draw))
        return pictures
