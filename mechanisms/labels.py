"""How a mechanism setting is named in results."""

import math
from numbers import Real
from typing import Any

from rcpsim.mechanisms.base import OPTIONS, RULES, Mechanism, Rules
from rcpsim.mechanisms.support.component import constructor_parameters, is_builtin, parameters
from rcpsim.mechanisms.support.parameters import file_key


def setting_parameters(mechanism: Mechanism) -> dict[str, Any]:
    """Its own parameters, then those of the common options that are set."""
    common = {key: getattr(mechanism, key) for key in OPTIONS if key not in RULES}
    ours = {*common, *filter(mechanism._has_field_for, RULES)}
    own = {key: value for key, value in parameters(mechanism).items() if key not in ours}
    defaults = {key: getattr(Mechanism, key) for key in common} | vars(Rules())
    return own | {
        k: x for k, x in (common | vars(mechanism._market_rules)).items() if x != defaults[k]
    }


def label(mechanism: Mechanism, without: str = "") -> str:
    """Its `label`, or a name such as "srcp lambda=0.8 eps=1.6", `without` one parameter."""
    if mechanism.label:
        return mechanism.label
    declared = constructor_parameters(type(mechanism)) if is_builtin(mechanism) else {}
    words = [type(mechanism).kind]
    for key, value in setting_parameters(mechanism).items():
        if key != without and (key not in declared or value != declared[key].default):
            name = {"epsilon": "eps", "skip_rate": "skip"}.get(key, file_key(key))
            words.append(f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}")
    return " ".join(words)


def identity(mechanism: Mechanism, name: str) -> dict[str, Any]:
    """The columns that identify a setting in every summary. NaN means "doesn't apply"."""

    def finite(attribute: str) -> float:
        value = getattr(mechanism, attribute, parameters(mechanism).get(attribute))
        return float(value) if isinstance(value, Real) and math.isfinite(value) else math.nan

    return {
        "mechanism": name,
        "kind": type(mechanism).kind,
        "lambda": finite("lam"),
        "epsilon": finite("epsilon"),
        "skip_rate": float(mechanism.skip_rate),
        "window": int(mechanism.window),
    }


def setting_columns(mechanism: Mechanism, name: str) -> dict[str, Any]:
    """Those, and how it is applied in a simulated market."""
    return identity(mechanism, name) | vars(mechanism._market_rules)
