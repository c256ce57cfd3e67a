"""How a mechanism setting is named in results."""

import math
from numbers import Real
from typing import Any

from rcpsim.mechanisms.base import OPTIONS, Mechanism
from rcpsim.mechanisms.support.component import constructor_parameters, is_builtin, parameters
from rcpsim.mechanisms.support.parameters import file_key


def setting_parameters(mechanism: Mechanism) -> dict[str, Any]:
    """Its own parameters, then those of the common options that are set."""
    own = {key: value for key, value in parameters(mechanism).items() if key not in OPTIONS}
    options = {key: getattr(mechanism, key) for key in OPTIONS}
    return own | {key: value for key, value in options.items() if value != getattr(Mechanism, key)}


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
