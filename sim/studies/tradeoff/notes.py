"""What a reader should know before trusting a trade-off."""

import pandas as pd

from rcpsim.agents.bidder import is_crowd
from rcpsim.mechanisms.support.wording import counted, listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.log_notes import log_doubts
from rcpsim.sim.studies.steady import steady_notes
from rcpsim.sim.studies.tradeoff.ranking import FINITE
from rcpsim.sim.theory.tails import tail_warning


def notes_and_doubt(
    scenario: Scenario, summary: pd.DataFrame, reasons: str, *, exact: bool
) -> tuple[list[str], str]:
    """The notes, and for the verdict a clause on those that could change the answer."""
    notes, doubts = steady_notes(scenario), []
    first = [name for name, m in scenario.settings.items() if m._market_rules.pricing == "first"]
    if first:
        notes.append(
            f"At first price nobody bids its value, so {listed(first)} can't be measured from "
            "truthful bids. Use `run`, with the policy `equilibrium` or `landscape`."
        )
        doubts.append("first-price settings are left to `run`")
    if reasons:
        advice = " Without --exact, revenue and IC are simulated." * exact
        notes.append(f"Some figures have no exact value: {reasons}.{advice}")
    if exact and (left := int(summary["revenue_share_exact"].isna().sum()) - len(first)):
        doubts.append(f"{counted(left, 'setting')} can't be ranked with --exact")
    if off := list(summary["mechanism"][summary["off_exact"]]):
        notes.append(
            f"Simulation is clearly off the large-sample values for {listed(off, most=4)}. The "
            "usual cause is a price that is noisy with this few auctions."
        )
    if summary["ranked_by"].iloc[0] == FINITE:
        notes.append(
            f"So that like is compared with like, all settings are ranked by their simulated "
            f"figures, at {counted(scenario.auctions, 'auction')} a stage."
        )
    sampled = scenario.auctions * scenario.replications
    if not exact and (warning := tail_warning(scenario.members, scenario.items, sampled)):
        notes.append(warning)
        doubts.append("the values' tail is too heavy to trust the intervals")
    if any(bidder.budget is not None for bidder in scenario.members):
        doubts.append("budgets are set aside")
    if any(map(is_crowd, scenario.members)):
        notes.append("The log's minor bidders stay truthful as a crowd, and have no IC.")
        if all(map(is_crowd, scenario.members)):
            doubts.append("there is no IC, since the scenario names none of the log's bidders")
    doubts += [f"{text[0].lower()}{text[1:].rstrip('.')}" for text in log_doubts(scenario)]
    if any(m.window > 1 or m._market_rules.smoothing for m in scenario.mechanisms):
        notes.append(
            "With two stages there is only one fit, on one stage, so window and smoothing have no "
            "effect."
        )
    return notes, "; ".join(doubts)
