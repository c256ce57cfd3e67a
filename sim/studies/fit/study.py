"""Fitting every segment of a log, and gathering the tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work
from rcpsim.sim.studies.fit.notes import fit_notes
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.result import FitResult
from rcpsim.sim.studies.fit.segment import fit_segment


def fit_study(log: BidLog, plan: Plan, options: dict[str, Any], runner: Runner) -> FitResult:
    """A reserve for each segment. `options` are kept with the result, to reproduce it."""
    segments = dict(log.segments())
    parts = list(segments.values())
    work = Work(
        "fitting",
        partial(_fit_unit, parts, plan),
        len(parts),
        seconds=0.01 if plan.setting else 0.3,
        memory=150 * log.amounts.size,
    )
    fitted = runner.map(work)
    summary, buyers, settings, curve = (
        _table(name, list(segments), fitted) for name in ("summary", "buyers", "settings", "curve")
    )
    codes = zip(buyers["segment"], buyers["bidder"], strict=True)
    buyers["bidder"] = pd.Series([segments[s].bidder_names[int(c)] for s, c in codes], dtype=str)
    return FitResult(
        summary=summary,
        buyers=buyers,
        settings=settings,
        curve=curve,
        options=options,
        notes=(" ".join(log.notes), *fit_notes(summary, plan, log.has_bidders)),
    )


def _fit_unit(segments: Sequence[BidLog], plan: Plan, unit: int) -> Arrays:
    return {
        f"{table}.{name}": np.array(column)
        for table, columns in fit_segment(segments[unit], plan).items()
        for name, column in columns.items()
    }


def _table(table: str, segments: Sequence[str], fitted: Sequence[Arrays]) -> pd.DataFrame:
    keys = [key for key in fitted[0] if key.startswith(f"{table}.")]
    rows = [len(unit[keys[0]]) for unit in fitted]
    columns = {key.partition(".")[2]: np.concatenate([u[key] for u in fitted]) for key in keys}
    return pd.DataFrame({"segment": pd.Index(segments).repeat(rows), **columns})
