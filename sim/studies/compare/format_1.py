"""What a comparison stored in format 1 lacks."""

from typing import Any

import numpy as np
import pandas as pd

from rcpsim.mechanisms.base import Rules
from rcpsim.sim.studies.compare.exploit import EXPLOIT_FIGURES
from rcpsim.sim.studies.compare.measures import BOUNDS, SETTING_FIGURES, STRATEGY_FIGURES
from rcpsim.sim.studies.compare.ranking import doubts

_LOWEST = 0.1


def fill_in(tables: dict[str, pd.DataFrame], options: dict[str, Any]) -> None:
    """Add the newer columns and options in place, with what can be told from the older ones."""
    options.update(min_factor=_LOWEST, max_factor=1.0, finite=False)
    rows, own = tables["summary"], tables["bidder_summary"]
    revenue, methods = rows["equilibrium_revenue"], set(rows["method"].dropna())
    mixed = len(methods) > 1
    widths = rows["lift_ci"].fillna(0) + rows["lift_ci"].fillna(0).iloc[0]
    against = rows["mechanism"] == rows["baseline"]
    reversed_ = (against & (rows["played_lift"] < -rows["played_lift_ci"]).iloc[0]) | (
        against.iloc[0] & (rows["played_lift"] > rows["played_lift_ci"])
    )
    found = doubts(revenue.to_numpy(), revenue.to_numpy(), widths.to_numpy(), reversed_.to_numpy())
    caution = "this ranking mixes large-sample and simulated figures, so run it again"
    known: dict[str, Any] = {
        **vars(Rules()),
        "ranked_by": "mixed" if mixed else "finite" if "simulated" in methods else "large-sample",
        "equilibrium_revenue_low": revenue,
        "equilibrium_revenue_high": revenue,
        "equilibria": rows["converged"].astype(int),
        "large_sample_revenue": revenue.where(rows["method"] == "exact"),
        "optimal_revenue": np.nan,
        "caution": pd.Series([caution if mixed else None] * len(rows), dtype="string"),
        "doubt": pd.Series(found, dtype="string"),
    }
    _add(rows, dict.fromkeys(SETTING_FIGURES, np.nan) | known)
    factors = own["best_response"], own["equilibrium_factor"]
    known = {name: x < _LOWEST + 1e-4 for name, x in zip(BOUNDS, factors, strict=True)}
    known |= {"exploit_exact": False, "exploit_words": None}
    _add(own, dict.fromkeys((*STRATEGY_FIGURES, *EXPLOIT_FIGURES), np.nan) | known)


def _add(table: pd.DataFrame, columns: dict[str, Any]) -> None:
    for name, column in columns.items():
        if name not in table:
            table[name] = column
