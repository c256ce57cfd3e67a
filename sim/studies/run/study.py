"""Playing the stages of a scenario under each of its mechanisms."""

from functools import partial
from typing import Any

import numpy as np

from rcpsim.scenarios import Scenario
from rcpsim.scenarios.files.writing import scenario_table
from rcpsim.scenarios.scenario import log_notes
from rcpsim.sim.market.playing import classes_in, play_all
from rcpsim.sim.reporting.intervals import divide
from rcpsim.sim.reporting.tables import long_table, setting_table, stacked, with_intervals
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work
from rcpsim.sim.studies.run.options import RunOptions
from rcpsim.sim.studies.run.result import RunResult
from rcpsim.sim.studies.steady import no_reserve_label
from rcpsim.sim.theory import LargeSample

_EXACT = ("price", "revenue", "welfare", "match_rate")


def run_study(scenario: Scenario, options: RunOptions, runner: Runner) -> RunResult:
    """Means over the stages after the warm-up, with intervals over replications."""
    labels = list(scenario.settings)
    played = play_all("playing", [(scenario, label) for label in labels], runner)
    kept = slice(scenario.warmup, None)
    market = {name: figure[:, :, kept].mean(axis=2) for name, figure in played.stages.items()}
    own = {name: figure[:, :, kept].mean(axis=2) for name, figure in played.bidders.items()}

    baseline = labels.index(no_reserve_label(scenario) or labels[0])
    market["revenue_diff"] = market["revenue"] - market["revenue"][baseline]
    figures = ("price", "reserve", "revenue", "welfare", "match_rate", "revenue_diff")
    summary = with_intervals(market, figures) | {"baseline": labels[baseline]}
    bidder_summary = with_intervals(own, ("utility", "spend", "win_rate"))
    bidder_summary["factor"] = divide(own["bid"].sum(axis=1), own["value"].sum(axis=1))

    exact = runner.map(
        Work(
            "integrating",
            partial(_exact, scenario),
            len(labels),
            0.01,
            classes=classes_in(scenario),
        )
    )
    summary |= stacked(exact, (f"{name}_exact" for name in _EXACT))
    bidder_summary |= stacked(exact, ["utility_exact"])

    by_bidder = {"bidder": [bidder.name for bidder in scenario.members]}
    by_stage: dict[str, Any] = {
        "mechanism": labels,
        "replication": range(scenario.replications),
        "stage": range(1, scenario.stages + 1),
    }
    return RunResult(
        summary=setting_table(scenario.settings, summary),
        bidder_summary=long_table({"mechanism": labels} | by_bidder, bidder_summary),
        stages=long_table(by_stage, played.stages),
        bidders=long_table(by_stage | by_bidder, played.bidders),
        scenario=scenario_table(scenario),
        notes=(*log_notes(scenario), *_notes(scenario)),
    )


def _exact(scenario: Scenario, unit: int) -> Arrays:
    """The large-sample figures, or NaN. They don't apply if stage 1 is among those summarised."""
    outcome = (
        LargeSample(scenario.members).outcome(scenario.mechanisms[unit])
        if scenario.warmup
        else None
    )
    utility = [outcome and outcome.utility[bidder.name] for bidder in scenario.members]
    figures = {f"{name}_exact": outcome and getattr(outcome, name) for name in _EXACT}
    return {name: np.array(x, float) for name, x in (figures | {"utility_exact": utility}).items()}


def _notes(scenario: Scenario) -> list[str]:
    return [
        f"Bidder {bidder.name!r} has a change at stage {max(changes)}, after the last stage."
        for bidder in scenario.bidders
        if max(changes := [bidder.enters, *bidder.scale]) > scenario.stages
    ]
