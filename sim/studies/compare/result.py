"""The result of `compare`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from rcpsim.sim.reporting.display import (
    MISSING,
    Picture,
    TextTable,
    gap,
    noise_verdict,
    number,
    numbers,
)
from rcpsim.sim.reporting.result import ScenarioResult, one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CompareResult(ScenarioResult):
    """Mechanisms under strategic play. Every table is in the order of the ranking."""

    command = "compare"

    responses: pd.DataFrame
    """The value to each bidder of each factor, against truthful rivals, for each setting."""
    by_patience: pd.DataFrame
    """Each setting's equilibrium revenue at several levels of patience."""

    def plot_ranking(self, ax: "Axes | None" = None) -> "Axes":
        """Each setting's truthful, equilibrium and learned revenue."""
        from rcpsim.sim.studies.compare.figures import plot_ranking

        return plot_ranking(self.summary, ax)

    def plot_responses(self, bidder: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """A bidder's utility against its factor: by default the one with the most to gain."""
        from rcpsim.sim.studies.compare.figures import plot_responses

        own = self.bidder_summary
        name = own["bidder"].iloc[own["regret"].fillna(0).argmax()] if bidder is None else bidder
        one_of("bidder", name, own["bidder"])
        curves = self.responses[self.responses["bidder"] == name]
        return plot_responses(curves, own[own["bidder"] == name], self._featured(), ax)

    def plot_patience(self, ax: "Axes | None" = None) -> "Axes":
        """Equilibrium revenue against the bidders' patience."""
        from rcpsim.sim.studies.compare.figures import plot_patience

        return plot_patience(self.by_patience, self._featured(), ax)

    def _featured(self) -> list[str]:
        return list(dict.fromkeys([self.summary["baseline"].iloc[0], *self.summary["mechanism"]]))

    @property
    def headline(self) -> str:
        ranked = self.summary[self.summary["converged"]]
        if ranked.empty:
            return "No setting was solved, so there is no ranking."
        best = ranked.iloc[0]
        among = "Of those solved, " if len(ranked) < len(self.summary) else ""
        revenue = number(best["equilibrium_revenue"], best["equilibrium_revenue_ci"])
        opening = f"{among}{best['mechanism']} earns most in equilibrium, {revenue} an auction"
        if best["mechanism"] != best["baseline"]:
            return f"{opening}, {_lead(best, 'more than no reserve')}.{_level_with(ranked)}"
        if len(ranked) == 1:
            return f"{opening}."
        second = ranked.iloc[1]
        if abs(second["lift"]) <= 1e-7 * best["equilibrium_revenue"]:
            return f"{opening}, and {second['mechanism']} ties with it."
        return f"{opening}. The best reserve, {second['mechanism']}, earns {_lead(second, 'less')}."

    def _setup(self) -> str:
        checked = self.summary["played_revenue"].notna().any()
        learned = self.summary["learned_revenue"].notna().any()
        stages = f"stages {self.scenario['warmup'] + 1:,} to {self.scenario['stages']:,}"
        return (
            f"{self._market()}, patience {self.options['patience']:g}. The equilibrium is among "
            "uniform shading factors, reached from truthful bidding; there may be others."
            + " Played is its check in the Mesa model." * bool(checked)
            + f" Learned is the scenario's own policies, over {stages}." * bool(learned)
            + f" {self._sampling()}" * (not self.options["exact"])
        )

    def _tables(self) -> list[TextTable]:
        rows, own = self.summary, self.bidder_summary
        ranking = {
            "#": [MISSING if pd.isna(rank) else str(rank) for rank in rows["rank"]],
            "mechanism": list(rows["mechanism"]),
            "method": list(rows["method"].fillna(MISSING)),
            "truthful": numbers(rows["truthful_revenue"], rows["truthful_revenue_ci"]),
            "equilibrium": numbers(rows["equilibrium_revenue"], rows["equilibrium_revenue_ci"]),
        } | {
            name: numbers(rows[f"{name}_revenue"], rows[f"{name}_revenue_ci"])
            for name in ("played", "learned")
            if rows[f"{name}_revenue"].notna().any()
        }
        title = "Revenue per auction"
        if rows["method"].nunique(dropna=False) == 1 and rows["method"].notna().all():
            title += f" (truthful and equilibrium are {ranking.pop('method')[0]})"
        names = _grouped(own)
        first = own.loc[names.index]
        named = {
            "mechanism": list(first["mechanism"].mask(first["mechanism"].duplicated(), "")),
            "bidder": list(names),
        }
        responses = named | {
            "best response": numbers(first["best_response"], decimals=3),
            "regret": numbers(first["regret"]),
            "dynamic regret": numbers(first["dynamic_regret"]),
            "by the sequence": [_sequence(factors) for factors in first["dynamic_sequence"]],
        }
        equilibrium = named | {
            "factor": numbers(first["equilibrium_factor"], decimals=3),
            "utility": numbers(first["equilibrium_utility"]),
            "welfare": numbers(
                first["mechanism"].map(rows.set_index("mechanism")["equilibrium_welfare"])
            ),
            "gain left": [MISSING if pd.isna(x) else f"{x:.1g}" for x in first["deviation_gain"]],
        }
        return [
            TextTable(title, ranking, names=2),
            TextTable("One bidder shades while the others are truthful", responses, 2, detail=True),
            TextTable(
                "In equilibrium (gain left: the best deviation found)", equilibrium, 2, detail=True
            ),
        ]

    def _pictures(self) -> list[Picture]:
        from rcpsim.sim.reporting.style import alone

        height = min(1.3 + len(self.summary) * (0.36 if len(self.summary) < 20 else 0.19), 20)
        if self.summary["method"].isna().all():
            return []
        return [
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


def _level_with(ranked: pd.DataFrame) -> str:
    """A sentence if the two best reserves are within the search's accuracy or their intervals."""
    top = ranked[ranked["mechanism"] != ranked["baseline"]][:2]
    revenue = top["equilibrium_revenue"]
    if len(top) < 2 or revenue.max() - revenue.min() > max(
        3e-4 * revenue.max(), top["lift_ci"].sum()
    ):
        return ""
    return f" {top['mechanism'].iloc[1]} is too close to it to call."


def _lead(row: "pd.Series[Any]", direction: str) -> str:
    """The row's distance from no reserve, and whether that is inside the noise."""
    if pd.notna(row["lift_ci"]):
        verdict = noise_verdict(row["lift"], row["lift_ci"])
        return f"{gap(row['lift'], row['lift_ci'])} {direction}; {verdict}"
    size = f"{gap(row['lift'])} {direction}"
    if pd.isna(row["played_lift"]):
        return f"{size}; these are large-sample figures, free of sampling noise"
    played = numbers(row["played_lift"], row["played_lift_ci"], signed=True)[0].replace("±", " ± ")
    if row["played_lift"] * row["lift"] < 0 and abs(row["played_lift"]) > row["played_lift_ci"]:
        return f"{size}; but in play, with this many auctions, the order is reversed ({played})"
    verdict = noise_verdict(row["played_lift"], row["played_lift_ci"])
    return f"{size}; {verdict} (played: {played})"


def _grouped(own: pd.DataFrame) -> "pd.Series[str]":
    """A name for each run of bidders with the same figures, at the index of its first row."""
    figures = own.drop(columns=["bidder", "dynamic_sequence"]).astype(str).fillna("")
    runs = (figures != figures.shift()).any(axis=1).cumsum()
    ends = own["bidder"].groupby(runs).agg(["first", "size"])
    names = [name + f" (+{size - 1})" * (size > 1) for name, size in ends.itertuples(index=False)]
    return pd.Series(names, index=own.index[~runs.duplicated()])


def _sequence(factors: Any) -> str:
    if factors is None:
        return MISSING
    return ",".join(f"{factor:.2f}" for factor in factors[:3]) + "..." * (len(factors) > 3)
