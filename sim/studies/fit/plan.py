"""What the user asked `fit` to do, checked before the log is read."""

from dataclasses import dataclass
from typing import Any

from rcpsim.mechanisms import Clearing, InputError, Mechanism
from rcpsim.mechanisms.noise import noise_choice
from rcpsim.mechanisms.support.component import builtin_kinds, constructor_parameters
from rcpsim.mechanisms.support.options import flag_name
from rcpsim.scenarios.logs.names import squash
from rcpsim.sim.studies.fit.options import FitOptions

SETTING_OPTIONS = ("lam", "kind", "epsilon", "noise", "skip_rate")
DEFAULT_MIN_IC = 0.9


@dataclass(frozen=True)
class Plan:
    """Fit `setting`, or if there is none, search with `noise` for the best that meets `min_ic`."""

    setting: Mechanism | None
    noise: str
    min_ic: float | None
    seed: int

    @classmethod
    def of(cls, options: FitOptions) -> "Plan":
        """The plan for these options, unless they contradict each other."""
        shape = str(noise_choice("laplace" if options.noise is None else options.noise))
        min_ic, seed = options.min_ic, options.seed or 0
        given = {name: x for name in SETTING_OPTIONS if (x := getattr(options, name)) is not None}
        if "lam" in given:
            return cls(_setting(given.pop("kind", Clearing.kind), given), shape, min_ic, seed)
        for name in sorted(given.keys() - {"noise"}):
            raise InputError(
                f"{flag_name(name)} is part of one setting, so it needs --lambda. "
                "Leave it out to search"
            )
        return cls(None, shape, DEFAULT_MIN_IC if min_ic is None else min_ic, seed)


def _setting(kind: str, given: dict[str, Any]) -> Mechanism:
    kinds = builtin_kinds(Clearing)
    cls = next((cls for name, cls in kinds.items() if squash(name) == squash(str(kind))), None)
    if cls is None:
        raise InputError(f"--kind must be one of {', '.join(kinds)}, got {kind!r}")
    for name in given:
        if name not in constructor_parameters(cls):
            others = [other for other in kinds if name in constructor_parameters(kinds[other])]
            raise InputError(
                f"{cls.kind} takes no --{name}. Leave it out, or give --kind {' or '.join(others)}"
            )
    setting: Mechanism = cls(**given)
    return setting
