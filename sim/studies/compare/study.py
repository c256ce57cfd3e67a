"""The comparison as a whole: solve each setting, play it in the Mesa model, and rank."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcpsim.agents import Shade
from rcpsim.agents.bidder import alike
from rcpsim.agents.policies.static import StaticPolicy
from rcpsim.mechanisms import NoReserve
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.files.writing import scenario_table
from rcpsim.sim.market.playing import classes_in, play_all, stage_memory
from rcpsim.sim.reporting.intervals import clearly_differ
from rcpsim.sim.reporting.tables import long_table, setting_table, stacked, with_intervals
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work
from rcpsim.sim.studies.compare.options import CompareOptions
from rcpsim.sim.studies.compare.probing import SETTLING_STAGES
from rcpsim.sim.studies.compare.responses import SCAN
from rcpsim.sim.studies.compare.result import CompareResult
from rcpsim.sim.studies.compare.simulated_game import episode_count
from rcpsim.sim.studies.compare.solve import (
    SETTING_FIGURES,
    STRATEGY_FIGURES,
    Problem,
    batch_width,
    solve,
)
from rcpsim.sim.studies.steady import no_reserve_label, reasons_in, steady, steady_notes

_CHECK_STAGES = 10


def compare_study(scenario: Scenario, options: CompareOptions, runner: Runner) -> CompareResult:
    """Rank the settings, no reserve always among them, by their revenue in equilibrium."""
    given, patience, exact = scenario, options.patience, options.exact
    if no_reserve_label(scenario) is None:
        scenario = replace(scenario, mechanisms=[*scenario.mechanisms, NoReserve()])
    market = steady(scenario)
    problem, labels = Problem(market, patience, exact), list(market.settings)
    baseline = labels.index(str(no_reserve_label(market)))
    seconds = 0.2 * len(set(alike(market.members))) ** 2
    memory = episode_count(market) * stage_memory(market)
    units = runner.map(
        Work("solving", partial(solve, problem), len(labels), seconds, memory, classes_in(market))
    )
    solved = stacked(units, units[0].keys() - {"reasons"})
    converged = solved["status"] == "converged"

    adaptive = not exact and not all(
        isinstance(bidder.policy, StaticPolicy) and is_builtin(bidder.policy)
        for bidder in scenario.bidders
    )
    played = np.full((len(labels), scenario.replications), np.nan)
    learned = played.copy()
    if not exact:
        _play_equilibria(market, solved, played, runner)
    if adaptive:
        stages = play_all("learning", [(scenario, label) for label in labels], runner).stages
        learned = stages["revenue"][:, :, scenario.warmup :].mean(axis=2)

    revenue = solved["equilibrium_revenue"]
    samples = {
        "played_revenue": played,
        "played_lift": played - played[baseline],
        "learned_revenue": learned,
    }
    summary = setting_table(
        market.settings,
        {
            "method": pd.Series(solved["method"]).mask(solved["method"] == ""),
            "status": solved["status"],
            "converged": converged,
            **{name: solved[name] for name in SETTING_FIGURES},
            "lift": revenue - revenue[baseline],
            "lift_ci": _lift_width(solved, baseline),
            **with_intervals(samples, samples.keys()),
            "baseline": labels[baseline],
        },
    )
    order = _ranking(revenue, baseline)
    summary["rank"] = pd.Series(np.argsort(order) + 1, dtype="Int64").where(converged)
    axes: dict[str, Any] = {"mechanism": np.take(labels, order)}
    by_bidder = axes | {"bidder": [bidder.name for bidder in market.members]}
    bidders = long_table(by_bidder, {name: solved[name][order] for name in STRATEGY_FIGURES})
    sequences = solved["sequence"][order].reshape(len(bidders), -1)
    bidders["dynamic_sequence"] = pd.Series(
        [None if np.isnan(row[0]) else row[~np.isnan(row)] for row in sequences], dtype=object
    )
    notes = steady_notes(given, ", apart from the learned revenue" * adaptive)
    return CompareResult(
        summary=summary.take(order).reset_index(drop=True),
        bidder_summary=bidders,
        responses=long_table(by_bidder | {"factor": SCAN}, {"utility": solved["responses"][order]}),
        by_patience=long_table(
            axes | {"patience": problem.patiences},
            {"equilibrium_revenue": solved["by_patience"][order]},
        ),
        scenario=scenario_table(given),
        options=options.own(),
        notes=(*notes, *_notes(summary, units, exact)),
    )


def _play_equilibria(market: Scenario, solved: Arrays, revenue: Floats, runner: Runner) -> None:
    """Fill in each replication's `revenue` when the Mesa bidders use the equilibrium factors."""
    by_warmup: dict[int, list[int]] = {}
    for at in (solved["status"] == "converged").nonzero()[0]:
        warmup = market.mechanisms[at].window + SETTLING_STAGES * int(solved["has_memory"][at])
        by_warmup.setdefault(warmup, []).append(at)
    labels = list(market.settings)
    for warmup, rows in by_warmup.items():
        games = []
        for at in rows:
            factors = zip(market.members, solved["equilibrium_factor"][at], strict=True)
            game = replace(
                market,
                bidders=[replace(bidder, policy=Shade(factor)) for bidder, factor in factors],
                mechanisms=[market.mechanisms[at].with_options(label=labels[at])],
                stages=warmup + _CHECK_STAGES,
            )
            games.append((game, labels[at]))
        phase = "checking" if warmup == 1 else f"checking after {warmup} stages"
        revenue[rows] = play_all(phase, games, runner).stages["revenue"][..., warmup:].mean(axis=2)


def _lift_width(solved: Arrays, baseline: int) -> Floats:
    """Paired where both rows were simulated, and the simulated row's own where only it was."""
    paired = batch_width(solved["batch_revenue"] - solved["batch_revenue"][baseline])
    return np.where(np.isnan(paired), solved["equilibrium_revenue_ci"], paired)


def _ranking(revenue: Floats, baseline: int) -> list[int]:
    """Best first and the unsolved last. No reserve wins a tie, since it is the simplest."""
    known = np.nan_to_num(revenue, nan=-1.0)
    known[baseline] *= 1 + 1e-7
    return sorted(range(len(known)), key=lambda at: (-known[at], at != baseline))


def _notes(summary: pd.DataFrame, units: Sequence[Arrays], exact: bool) -> list[str]:
    def named(rows: Any) -> str:
        return listed(list(summary["mechanism"][rows]), most=4)

    notes = []
    if reasons := reasons_in(unit["reasons"] for unit in units):
        inexact = named(summary["method"] != "exact")
        notes.append(
            f"Not solved, since --exact rules out simulation: {inexact} ({reasons})."
            if exact
            else f"Simulated, with common random numbers: {inexact} ({reasons})."
        )
    failures = {
        "cycles": "best responses go round in a cycle",
        "unsettled": "the search didn't settle",
        "no steady reserve": "steady bids don't teach it one lasting price",
    }
    notes += [
        f"No equilibrium was found, so no rank is given, for {named(rows)}: {cause}."
        for status, cause in failures.items()
        if (rows := summary["status"] == status).any()
    ]
    if (rows := (summary["window"] > 1) | stacked(units, ["has_memory"])["has_memory"]).any():
        notes.append(
            "Dynamic regret needs a reserve that depends on the last stage alone, so there is none "
            f"for {named(rows)}."
        )
    widths = summary["played_revenue_ci"] + summary["equilibrium_revenue_ci"].fillna(0)
    played, solved = summary["played_revenue"], summary["equilibrium_revenue"]
    if (rows := clearly_differ(played, solved, widths, 0.01 * solved.max())).any():
        notes.append(
            f"Played revenue is clearly off the equilibrium figure for {named(rows)}, so don't "
            "rely on that figure. The usual cause is a price that is noisy with this few auctions."
        )
    return notes
