"""The steady, truthful market that the studies of incentives start from."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from rcpsim.agents import Truthful
from rcpsim.agents.bidder import is_steady, steady_and_truthful
from rcpsim.mechanisms import NoReserve
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.log_notes import log_notes


def steady(scenario: Scenario) -> Scenario:
    """Two stages of the scenario, with every bidder present, unscaled, truthful and rich."""
    bidders = [replace(steady_and_truthful(bidder), budget=None) for bidder in scenario.members]
    return replace(scenario, bidders=bidders, stages=2, warmup=1)


def steady_notes(scenario: Scenario, apart_from: str = "") -> list[str]:
    """What `steady` sets aside, and how logs were read. `apart_from` ends the sentences."""
    notes = log_notes(scenario)
    if names := [b.name for b in scenario.bidders if type(b.policy) is not Truthful]:
        notes.append(
            "The study sets the bids itself, so it ignores the policy of "
            f"{listed(names)}{apart_from}."
        )
    if names := [bidder.name for bidder in scenario.bidders if not is_steady(bidder)]:
        notes.append(
            "The study takes a steady market, so it ignores when bidders enter, leave or have "
            f"their values scaled ({listed(names)}){apart_from}."
        )
    if names := [bidder.name for bidder in scenario.bidders if bidder.budget is not None]:
        notes.append(f"The study ignores the budget of {listed(names)}{apart_from}.")
    return notes


def no_reserve_label(scenario: Scenario) -> str | None:
    """The label of the scenario's first no-reserve setting at second price."""
    plain = (name for name, m in scenario.settings.items() if type(m) is NoReserve)
    return next(
        (name for name in plain if scenario.settings[name]._market_rules.pricing == "second"), None
    )


def reasons_in(arrays: Iterable[np.typing.NDArray[np.str_]]) -> str:
    """The distinct reasons that units of work gave for having no exact value, as one phrase."""
    return "; ".join(sorted({str(reason) for array in arrays for reason in array}))
