"""What the user asked `fit` to do, checked before the log is read."""

from dataclasses import dataclass
from typing import Any

from rcpsim.mechanisms import Clearing, InputError, Mechanism
from rcpsim.mechanisms.component import builtin_kinds, constructor_parameters
from rcpsim.mechanisms.noise import noise_choice
from rcpsim.mechanisms.parameters import Share, Whole, checked
from rcpsim.scenarios.logs.names import squash

DEFAULT_MIN_IC = 0.9


@dataclass(frozen=True)
class Plan:
    """Fit `setting`, or if there is none, search with `noise` for the best that meets `min_ic`."""

    setting: Mechanism | None
    noise: str
    min_ic: float | None
    seed: int

    @classmethod
    def of(
        cls,
        *,
        lam: float | None = None,
        kind: str | None = None,
        epsilon: float | None = None,
        noise: str | None = None,
        skip_rate: float | None = None,
        min_ic: float | None = None,
        seed: int | None = None,
    ) -> "Plan":
        """The plan for these arguments of `fit`, unless they contradict each other."""
        if not isinstance(noise, str | None):
            raise InputError("noise must be 'laplace' or 'gaussian' for a fit")
        shape = str(noise_choice("laplace" if noise is None else noise))
        min_ic = checked("--min-ic", min_ic, Share | None)
        seed = checked("--seed", 0 if seed is None else seed, Whole)
        if lam is not None:
            given = {"lam": lam, "epsilon": epsilon, "noise": noise, "skip_rate": skip_rate}
            given = {name: value for name, value in given.items() if value is not None}
            return cls(
                _setting(Clearing.kind if kind is None else kind, given), shape, min_ic, seed
            )
        for flag, value in {"--kind": kind, "--epsilon": epsilon, "--skip-rate": skip_rate}.items():
            if value is not None:
                raise InputError(
                    f"{flag} is part of one setting, so it needs --lambda. Leave it out to search"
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
