"""A digest of everything that decides a run's numbers, so that two runs are never mixed."""

import functools
import types
import uuid
from pathlib import Path

import joblib
import numpy as np
import scipy

from rcpsim.mechanisms.component import Component
from rcpsim.mechanisms.laws import SciPyLaw
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.plugins import file_digest, user_modules
from rcpsim.scenarios.scenario import components
from rcpsim.scenarios.writing import scenario_table


def fingerprint(*inputs: object) -> str:
    """A digest of `inputs` and of rcpsim itself.

    If some input can't be pinned down, it is new each time: such a run is never resumed.
    """
    try:
        pinned = [_pin(item) if isinstance(item, Scenario) else item for item in inputs]
        return str(joblib.hash([_software(), pinned], hash_name="sha1"))
    except Exception:  # A plug-in's state may fail to pickle in any way.
        return uuid.uuid4().hex


@functools.cache
def _software() -> list[str]:
    root = Path(__file__).parents[2]
    layers = ("mechanisms", "agents", "scenarios", "sim")
    files = sorted(file for layer in layers for file in (root / layer).rglob("*.py"))
    return [np.__version__, scipy.__version__, *map(file_digest, files)]


def _pin(scenario: Scenario) -> object:
    parts = components(scenario)
    classes = list(dict.fromkeys(map(type, parts)))
    sources = sorted(user_modules(classes).values())
    if "" in sources:
        raise LookupError("a plug-in has no source file")
    return scenario_table(scenario), sources, list(map(_code, classes)), list(map(_state, parts))


def _code(cls: type) -> list[object]:
    """Its methods as loaded. This covers installed plug-ins, and a file edited since import."""
    codes = [
        item.__code__
        for base in cls.__mro__
        if not base.__module__.startswith("rcpsim.")
        for name, item in vars(base).items()
        if isinstance(item, types.FunctionType) and not name.startswith("__")
    ]
    plain = (int, float, str)
    return [
        (code.co_code, code.co_names, [item for item in code.co_consts if isinstance(item, plain)])
        for code in codes
    ]


def _state(part: Component) -> dict[str, object]:
    """Its attributes: a log's bids, or whatever a plug-in read when it was built."""
    return {
        name: _without_generator(value)
        for name, value in vars(part).items()
        if name != "_given"
        and not isinstance(getattr(type(part), name, None), functools.cached_property)
    }


def _without_generator(value: object) -> object:
    """A SciPy distribution holds NumPy's global generator, which differs between processes."""
    law = SciPyLaw(value) if hasattr(value, "rvs") and hasattr(value, "dist") else value
    return (law.table() or value) if isinstance(law, SciPyLaw) else value
