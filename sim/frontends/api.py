"""The Python function behind each command."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

from rcpsim.mechanisms.parameters import Share, checked
from rcpsim.scenarios import LogValues, Scenario
from rcpsim.scenarios.files import ScenarioLike, load_scenario
from rcpsim.scenarios.paths import user_path
from rcpsim.sim.frontends.session import R, RunOptions, conduct
from rcpsim.sim.results.compare import CompareResult
from rcpsim.sim.results.run import RunResult
from rcpsim.sim.results.storage import load_result
from rcpsim.sim.results.tradeoff import TradeoffResult
from rcpsim.sim.studies.compare import compare_study
from rcpsim.sim.studies.run import run_study
from rcpsim.sim.studies.tradeoff import tradeoff_study
from rcpsim.sim.theory.large_sample import Alpha


def run(
    scenario: ScenarioLike, *, seed: int | None = None, **options: Unpack[RunOptions]
) -> RunResult:
    """Play the scenario's stages under each of its mechanisms.

    `scenario` is a Scenario, a file or a bundled name, and `seed` replaces its seed. The options
    are `out`, `force`, `jobs`, `scheduler` and `progress`.
    """
    loaded = _seeded(scenario, seed)
    return _conduct("run", run_study, loaded, (), options)


def tradeoff(
    scenario: ScenarioLike,
    *,
    alpha: float = 0.1,
    exact: bool = False,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> TradeoffResult:
    """Measure each mechanism's revenue share against the IC metric, in the two-stage model.

    A bidder scales its stage-1 bids by 1 + `alpha` and 1 - `alpha`. `exact` skips simulation. The
    other arguments are those of `run`.
    """
    loaded, alpha = _seeded(scenario, seed), checked("alpha", alpha, Alpha)
    return _conduct(
        "tradeoff", tradeoff_study, loaded, (alpha, checked("exact", exact, bool)), options
    )


def compare(
    scenario: ScenarioLike,
    *,
    patience: float = 1.0,
    exact: bool = False,
    seed: int | None = None,
    **options: Unpack[RunOptions],
) -> CompareResult:
    """Rank the mechanisms by what they earn once bidders have adapted to them.

    `patience` is the bidders' discount factor per stage. `exact` skips all simulation. The other
    arguments are those of `run`.
    """
    loaded, patience = _seeded(scenario, seed), checked("patience", patience, Share)
    return _conduct(
        "compare", compare_study, loaded, (patience, checked("exact", exact, bool)), options
    )


def report(folder: str | os.PathLike[str]) -> Path:
    """Draw the report and figures of a result folder again, and return the report's path."""
    from rcpsim.sim.frontends.report import write_report  # Matplotlib is slow to import.

    return write_report(load_result(folder), user_path(folder))


def _seeded(scenario: ScenarioLike, seed: int | None) -> Scenario:
    loaded = load_scenario(scenario)
    return loaded if seed is None else replace(loaded, seed=seed)


def _conduct(
    command: str,
    study: Callable[..., R],
    scenario: Scenario,
    arguments: tuple[object, ...],
    options: RunOptions,
) -> R:
    logs = [b.values.file for b in scenario.bidders if isinstance(b.values, LogValues)]
    inputs = command, scenario, *arguments
    return conduct(partial(study, scenario, *arguments), scenario.source, inputs, options, logs)
