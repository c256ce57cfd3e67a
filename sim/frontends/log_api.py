"""The Python functions behind the commands that take a bid log."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from rcpsim.mechanisms.errors import InputError
from rcpsim.mechanisms.parameters import Whole, checked
from rcpsim.scenarios.from_log import log_scenario_text
from rcpsim.scenarios.logs import LogFormat, read_log
from rcpsim.scenarios.paths import user_path
from rcpsim.sim.frontends.session import RunOptions, conduct
from rcpsim.sim.results.fit import FitResult
from rcpsim.sim.running.checkpoints import atomic_file
from rcpsim.sim.studies.fit.candidates import outline
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.sample import Outcomes, Sample
from rcpsim.sim.studies.fit.study import fit_study


def fit(
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    by: str | None = None,
    lam: float | None = None,
    kind: str | None = None,
    epsilon: float | None = None,
    noise: str | None = None,
    skip_rate: float | None = None,
    min_ic: float | None = None,
    seed: int | None = None,
    auction_column: str | None = None,
    bidder_column: str | None = None,
    bid_column: str | None = None,
    layout: Literal["long", "wide"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **options: Unpack[RunOptions],
) -> FitResult:
    """Choose a reserve from a bid log, for each value of the column `by`.

    With `lam` it fits that one setting, of the kind "clearing" unless `kind` says otherwise.
    Without, it searches for the best earner whose worst IC is at least `min_ic` (0.9 by default).
    `seed` deals the auctions into folds. `auction_column` to `sheet` say how to read the log, and
    the options are `out`, `force`, `jobs`, `scheduler` and `progress`.
    """
    setting: dict[str, Any] = {
        "lam": lam,
        "kind": kind,
        "epsilon": epsilon,
        "noise": noise,
        "skip_rate": skip_rate,
    }
    plan = Plan.of(**setting, min_ic=min_ic, seed=seed)
    form = LogFormat(auction_column, bidder_column, bid_column, layout, decimal, encoding, sheet)
    bids = read_log(log, form, by=by)
    arguments = {"by": by} | {name: _storable(value) for name, value in setting.items()}
    arguments |= {"min_ic": plan.min_ic, "seed": plan.seed, **asdict(form)}
    name = "LOG" if isinstance(log, pd.DataFrame) else os.fspath(log)
    reads = [] if isinstance(log, pd.DataFrame) else [user_path(log)]
    study = partial(fit_study, bids, plan, {"log": name} | arguments)
    return conduct(study, "", ("fit", bids, arguments), options, reads)


def scenario_from_log(
    log: str | os.PathLike[str],
    *,
    where: Mapping[str, str] | None = None,
    bidders: int = 4,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    auction_column: str | None = None,
    bidder_column: str | None = None,
    bid_column: str | None = None,
    layout: Literal["long", "wide"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> str:
    """The text of a scenario with the log's largest `bidders` by name and the rest pooled.

    `where` keeps the rows whose columns equal the given texts. With `out` it is also written to
    that file and names the log relative to it; an existing file needs `force`. Otherwise it
    names the log in full, so that it can be saved anywhere.
    """
    if not isinstance(log, str | os.PathLike):
        raise InputError("a scenario refers to its log by path, so save the bids to a file first")
    named = checked("--bidders", bidders, Whole)
    where = {
        column: str(value)
        for column, value in checked("where", where or {}, Mapping[str, Any]).items()
    }
    form = LogFormat(auction_column, bidder_column, bid_column, layout, decimal, encoding, sheet)
    target = None if out is None else user_path(out)
    if target and target.is_dir():
        raise InputError(f"{target}: this is a folder. Give --out a file, such as market.toml")
    if target and target.exists() and not force:
        raise InputError(f"{target}: the file exists. Choose another, or use --force")
    bids = read_log(log, form, where=where)
    if not bids.amounts.any():
        raise InputError(f"{os.fspath(log)}: every bid is 0, so there is no market to simulate")
    file = user_path(log)
    if target and target.exists() and target.samefile(file):
        raise InputError(f"{target}: this is the log itself. Choose another file")
    measured = outline(Sample(Outcomes.of(bids)), named)
    text = log_scenario_text(bids, measured, _seen_from(target, file), form, where)
    if target:
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(target) as stream:
            stream.write(text.encode())
    return text


def _storable(value: Any) -> str | float | None:
    """An argument as strict JSON can hold it."""
    if value is None or isinstance(value, str):
        return value
    return float(value) if math.isfinite(value) else str(value)


def _seen_from(scenario: Path | None, file: Path) -> str:
    """The path of `file` as the scenario must give it. ".." follows a link's target."""
    file = file.parent.resolve() / file.name
    if scenario is None or (folder := scenario.parent.resolve()).anchor != file.anchor:
        return file.as_posix()
    relative = Path(os.path.relpath(file, folder)).as_posix()
    return f"./{relative}" if relative.startswith("~") else relative
