"""The result of `tradeoff`."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.reporting.display import Picture, TextTable, numbers
from rcpsim.sim.reporting.intervals import clearly_differ
from rcpsim.sim.reporting.result import ScenarioResult, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GOOD_IC = 0.95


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
        return plot_tradeoff(_best_known(self.summary), kinds, _best_known(self.baselines), ax)

    @property
    def headline(self) -> str:
        rows = _best_known(self.summary).dropna(subset=["share", "worst"])
        if rows.empty:
            return "No setting has both a revenue share and an IC metric."
        rows = rows.sort_values(["pareto", "share"], ascending=False, kind="stable")
        top, safe = rows.iloc[0], rows[rows["worst"] >= _GOOD_IC]
        sentences = [f"{top['mechanism']} earns {'most: ' * (len(rows) > 1)}{_point(top)}."]
        if safe.empty:
            sentences.append(f"No setting keeps IC at {_GOOD_IC} or more.")
        elif top["worst"] < _GOOD_IC:
            best = safe.iloc[0]
            sentences.append(
                f"The best with IC of {_GOOD_IC} or more is {best['mechanism']}: {_point(best)}."
            )
        none = _best_known(self.baselines).iloc[0]
        if none["mechanism"] not in {top["mechanism"], *safe["mechanism"][:1]}:
            sentences.append(f"No reserve earns {_point(none)}.")
        return " ".join(sentences)

    def _setup(self) -> str:
        exact = self.options["exact"]
        return (
            f"{self._market()}. Share is revenue over the mean highest value. IC is the worst "
            f"bidder's, at alpha {self.options['alpha']:g}; 1 means no gain from shading. "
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
                "price": numbers(rows["price"].fillna(rows["price_simulated"])),
                **figures(rows, "share", "revenue_share"),
                **figures(rows, "IC", "worst_ic"),
            }

        marks = {"": ["*" * best for best in self.summary["pareto"]]}
        own = self.bidder_summary
        bidders = {
            "mechanism": list(own["mechanism"].mask(own["mechanism"].duplicated(), "")),
            "bidder": list(own["bidder"]),
            **figures(own, "IC", "ic"),
            "IC limit": numbers(own["ic_limit"], decimals=3),
        }
        best = counted(int(self.summary["pareto"].sum()), "setting")
        return [
            TextTable(
                f"Trade-off (* marks the {best} that no other beats on both share and IC)",
                columns(self.summary) | marks,
            ),
            TextTable("Baselines", columns(self.baselines)),
            TextTable("Bidders", bidders, names=2, detail=True),
        ]

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import each_of
        from rcpsim.sim.studies.tradeoff.figures import plot_tradeoff

        rows = _best_known(self.summary)
        swept = list(rows[rows["curve"].duplicated()]["kind"].unique())
        rest = [kind for kind in rows["kind"].unique() if kind not in swept]

        # A kind that is swept over epsilon gets a panel, and single settings appear in each.
        groups = [[kind, *rest] for kind in swept] or [rest]
        plot = partial(plot_tradeoff, rows, baselines=_best_known(self.baselines))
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


def off_the_exact(rows: pd.DataFrame) -> "pd.Series[bool]":
    """The settings whose simulated share or IC clearly isn't the large-sample one."""
    share, ic = (
        clearly_differ(rows[name], rows[f"{name}_exact"], rows[f"{name}_ci"], 0.015)
        for name in ("revenue_share", "worst_ic")
    )
    return share | ic


def _best_known(rows: pd.DataFrame) -> pd.DataFrame:
    """With "share" and "worst" (the IC): exact where there is an exact value, else simulated."""
    return rows.assign(
        off=off_the_exact(rows),
        share=rows["revenue_share_exact"].fillna(rows["revenue_share"]),
        worst=rows["worst_ic_exact"].fillna(rows["worst_ic"]),
    )


def _point(row: "pd.Series[Any]") -> str:
    def shown(name: str, *, exact: bool) -> str:
        known = exact and pd.notna(row[f"{name}_exact"])
        figure = (row[f"{name}_exact"],) if known else (row[name], row[f"{name}_ci"])
        return numbers(*figure, decimals=3)[0].replace("±", " ± ")

    def both(*, exact: bool) -> str:
        return f"{shown('revenue_share', exact=exact)} at IC {shown('worst_ic', exact=exact)}"

    return f"a share of {both(exact=True)}" + f" (but simulated, {both(exact=False)})" * bool(
        row["off"]
    )
