"""The Python function behind each command."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Unpack

from rcpsim.scenarios import Scenario
from rcpsim.scenarios.files import ScenarioLike, load_scenario
from rcpsim.sim.frontends.session import RunOptions, conduct
from rcpsim.sim.results.run import RunResult
from rcpsim.sim.results.storage import load_result
from rcpsim.sim.studies.run import run_study


def run(
    scenario: ScenarioLike, *, seed: int | None = None, **options: Unpack[RunOptions]
) -> RunResult:
    """Play the scenario's stages under each of its mechanisms.

    `scenario` is a Scenario, a file or a bundled name, and `seed` replaces its seed. The options
    are `out`, `force`, `jobs`, `scheduler` and `progress`.
    """
    loaded = _seeded(scenario, seed)
    return conduct(partial(run_study, loaded), loaded.source, ("run", loaded), options)


def report(folder: str | os.PathLike[str]) -> Path:
    """Draw the report and figures of a result folder again, and return the report's path."""
    from rcpsim.sim.frontends.report import write_report  # Matplotlib is slow to import.

    return write_report(load_result(folder), Path(folder))


def _seeded(scenario: ScenarioLike, seed: int | None) -> Scenario:
    loaded = load_scenario(scenario)
    return loaded if seed is None else replace(loaded, seed=seed)
