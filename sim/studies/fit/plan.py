"""What the user asked `fit` to do, checked before the log is read."""

import math
from dataclasses import dataclass
from typing import Any

from rcpsim.mechanisms import DPRCP, SRCP, Clearing, InputError, Mechanism
from rcpsim.mechanisms.noise import noise_choice
from rcpsim.mechanisms.support.component import builtin_kinds, constructor_parameters
from rcpsim.mechanisms.support.options import flag_name
from rcpsim.scenarios.logs import BidLog
from rcpsim.scenarios.logs.names import squash
from rcpsim.sim.studies.fit.options import FitOptions

SETTING_OPTIONS = ("lam", "kind", "epsilon", "noise", "skip_rate")
DEFAULT_MIN_IC = 0.9
PREBID_DECIMALS = 4


@dataclass(frozen=True)
class Plan:
    """Fit `setting`, or if there is none, search with `noise` for the best that meets `min_ic`."""

    setting: Mechanism | None
    noise: str
    min_ic: float | None
    seed: int
    one_price: bool = False
    """Whether every auction of a segment must get the same reserve, as from a floors file."""

    @classmethod
    def of(cls, options: FitOptions) -> "Plan":
        """The plan for these options, unless they contradict each other."""
        shape = str(noise_choice("laplace" if options.noise is None else options.noise))
        min_ic, seed = options.min_ic, options.seed or 0
        given = {name: x for name in SETTING_OPTIONS if (x := getattr(options, name)) is not None}
        setting = _setting(given.pop("kind", Clearing.kind), given) if "lam" in given else None
        if one_price := options.prebid is not None:
            _check_for_prebid(options, setting)
        elif options.prebid_field:
            raise InputError(
                "--prebid-field names a field of the floors file, so it needs --prebid"
            )
        if setting:
            return cls(setting, shape, min_ic, seed, one_price)
        for name in sorted(given.keys() - {"noise"}):
            raise InputError(
                f"{flag_name(name)} is part of one setting, so it needs --lambda. "
                "Leave it out to search"
            )
        return cls(None, shape, DEFAULT_MIN_IC if min_ic is None else min_ic, seed, one_price)

    @property
    def is_noisy(self) -> bool:
        """Whether the one setting has noise."""
        return is_noisy(self.setting)

    def check(self, log: BidLog) -> None:
        """Refuse what `log` can't support."""
        if log.pricing == "first":
            if self.is_noisy:
                raise InputError(
                    "at first price only a floor without noise can be judged. "
                    "Leave out --kind and --epsilon"
                )
            varied = log.floor is not None and log.floor.min() < log.floor.max()
            if log.shows != "all bids" and (self.setting or not varied):
                raise InputError(
                    f"the log shows the {log.shows.replace(' and price', ' only')}, and at first "
                    "price values can be recovered only from all bids. Export every bid, or vary "
                    "the floor at random, log it, and fit without --lambda"
                )
        elif log.shows in ("top two", "winner and price") and isinstance(self.setting, Clearing):
            smoothed = self.is_noisy and isinstance(self.setting, SRCP)
            if self.setting.lam > 1 or smoothed:
                raise InputError(
                    f"the log shows the {log.shows}, and this setting would count the bids under "
                    "those. Leave out --lambda to search among the settings that the log supports"
                )


def is_noisy(setting: Mechanism | None) -> bool:
    """Whether `setting` adds noise, to its reserves or to the bids."""
    return math.isfinite(getattr(setting, "epsilon", math.inf))


def _check_for_prebid(options: FitOptions, setting: Mechanism | None) -> None:
    if options.relative_to is not None:
        raise InputError(
            "a floors file holds amounts, not multiples of a column. Leave out --relative-to, and "
            "give the columns that decide an item's worth to --by"
        )
    if options.skip_rate:
        raise InputError(
            "a floors file skips auctions only as its holdout. Leave out --skip-rate, and change "
            "skipRate in the file if you want another share"
        )
    if isinstance(setting, DPRCP) and is_noisy(setting):
        raise InputError(
            "a floors file can't add noise to each auction's floor. Give --kind clearing or srcp"
        )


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
