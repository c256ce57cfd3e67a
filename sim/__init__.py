"""The Mesa model and the studies built on it.

This file only gathers the public names. Each is imported on first use, so that
`rcpsim --help` doesn't wait for Mesa and pandas.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rcpsim.sim.frontends.api import compare, report, run, tradeoff
    from rcpsim.sim.frontends.log_api import fit, scenario_from_log
    from rcpsim.sim.model import AuctionMarket
    from rcpsim.sim.results.compare import CompareResult
    from rcpsim.sim.results.fit import FitResult
    from rcpsim.sim.results.run import RunResult
    from rcpsim.sim.results.storage import load_result
    from rcpsim.sim.results.tradeoff import TradeoffResult

__all__ = [
    "AuctionMarket",
    "CompareResult",
    "FitResult",
    "RunResult",
    "TradeoffResult",
    "compare",
    "fit",
    "load_result",
    "report",
    "run",
    "scenario_from_log",
    "tradeoff",
]

_HOMES = {
    "AuctionMarket": "model",
    "CompareResult": "results.compare",
    "FitResult": "results.fit",
    "RunResult": "results.run",
    "TradeoffResult": "results.tradeoff",
    "load_result": "results.storage",
    **dict.fromkeys(["compare", "report", "run", "tradeoff"], "frontends.api"),
    **dict.fromkeys(["fit", "scenario_from_log"], "frontends.log_api"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
