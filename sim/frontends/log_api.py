"""The Python functions behind the commands that take a bid log."""

import math
import os
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from rcpsim.mechanisms.support.errors import InputError
from rcpsim.mechanisms.support.options import taking
from rcpsim.scenarios.files.from_log import log_scenario_text
from rcpsim.scenarios.logs import read_log
from rcpsim.scenarios.paths import user_path
from rcpsim.sim.frontends.session import conduct
from rcpsim.sim.running.checkpoints import atomic_file
from rcpsim.sim.studies.fit.candidates import outline
from rcpsim.sim.studies.fit.options import FitOptions, FromLogOptions
from rcpsim.sim.studies.fit.plan import SETTING_OPTIONS, Plan
from rcpsim.sim.studies.fit.result import FitResult
from rcpsim.sim.studies.fit.sample import Outcomes, Sample
from rcpsim.sim.studies.fit.study import fit_study


@taking(FitOptions)
def fit(options: FitOptions) -> FitResult:
    """Choose a reserve from a bid log: a path or a DataFrame.

    With `lam` it fits that one setting. Without, it searches for the best earner whose worst IC is
    at least `min_ic`. `seed` deals the auctions into folds.
    """
    log, plan, form = options.log, Plan.of(options), options._format()
    bids = read_log(log, form, by=options.by)
    arguments = {name: _storable(getattr(options, name)) for name in ("by", *SETTING_OPTIONS)}
    arguments |= {"min_ic": plan.min_ic, "seed": plan.seed, **asdict(form)}
    name = "LOG" if isinstance(log, pd.DataFrame) else os.fspath(log)
    reads = [] if isinstance(log, pd.DataFrame) else [user_path(log)]
    study = partial(fit_study, bids, plan, {"log": name} | arguments)
    return conduct(study, "", ("fit", bids, arguments), options, reads)


@taking(FromLogOptions)
def scenario_from_log(options: FromLogOptions) -> str:
    """The text of a scenario with the log's largest `bidders` by name and the rest pooled.

    With `out` it is also written to that file and names the log relative to it. Otherwise it
    names the log in full, so that it can be saved anywhere.
    """
    log, form = options.log, options._format()
    if not isinstance(log, str | os.PathLike):
        raise InputError("a scenario refers to its log by path, so save the bids to a file first")
    where = {column: str(value) for column, value in (options.where or {}).items()}
    target = None if options.out is None else user_path(options.out)
    if target and target.is_dir():
        raise InputError(f"{target}: this is a folder. Give --out a file, such as market.toml")
    if target and target.exists() and not options.force:
        raise InputError(f"{target}: the file exists. Choose another, or use --force")
    bids = read_log(log, form, where=where)
    if not bids.amounts.any():
        raise InputError(f"{os.fspath(log)}: every bid is 0, so there is no market to simulate")
    file = user_path(log)
    if target and target.exists() and target.samefile(file):
        raise InputError(f"{target}: this is the log itself. Choose another file")
    measured = outline(Sample(Outcomes.of(bids)), options.bidders)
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
