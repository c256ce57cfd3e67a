"""Playing the stages of a scenario under each of its mechanisms."""

from typing import Any

from rcpsim.mechanisms import NoReserve
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.scenario import log_notes
from rcpsim.scenarios.writing import scenario_table
from rcpsim.sim.intervals import divide, half_width
from rcpsim.sim.playing import play_all
from rcpsim.sim.results.run import RunResult
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.studies.tables import long_table, setting_table


def run_study(scenario: Scenario, runner: Runner) -> RunResult:
    """Means over the stages after the warm-up, with intervals over replications."""
    labels = list(scenario.settings)
    played = play_all("playing", [(scenario, label) for label in labels], runner)
    kept = slice(scenario.warmup, None)
    market = {name: figure[:, :, kept].mean(axis=2) for name, figure in played.stages.items()}
    own = {name: figure[:, :, kept].mean(axis=2) for name, figure in played.bidders.items()}

    baseline = next((i for i, m in enumerate(scenario.mechanisms) if type(m) is NoReserve), 0)
    market["revenue_diff"] = market["revenue"] - market["revenue"][baseline]
    figures = ("price", "reserve", "revenue", "welfare", "match_rate", "revenue_diff")
    summary = _with_intervals(market, figures) | {"baseline": labels[baseline]}
    bidder_summary = _with_intervals(own, ("utility", "spend", "win_rate"))
    bidder_summary["factor"] = divide(own["bid"].sum(axis=1), own["value"].sum(axis=1))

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


def _with_intervals(samples: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    columns = {}
    for name in names:
        columns[name] = samples[name].mean(axis=1)
        columns[f"{name}_ci"] = half_width(samples[name], axis=1)
    return columns


def _notes(scenario: Scenario) -> list[str]:
    return [
        f"Bidder {bidder.name!r} has a change at stage {max(changes)}, after the last stage."
        for bidder in scenario.bidders
        if max(changes := [bidder.enters, *bidder.scale]) > scenario.stages
    ]
