"""What a reader of a comparison must be told: notes, and short cautions for the verdict."""

from typing import Any

import numpy as np
import pandas as pd

from rcpsim.agents.bidder import is_crowd
from rcpsim.mechanisms.posting import is_personal
from rcpsim.mechanisms.support.wording import counted, listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.log_notes import log_doubts
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.studies.compare.options import CompareOptions
from rcpsim.sim.studies.compare.playing import Learned
from rcpsim.sim.studies.steady import steady_notes
from rcpsim.sim.theory.tails import tail_warning

_FAILURES = {
    "cycles": "best responses go round in a cycle",
    "unsettled": "the search didn't settle",
    "no steady reserve": "steady bids don't teach it one lasting price",
    "learns from outcomes": "it learns from past reserves and payments, so use 'rcpsim run'",
}
# A gain that remains in an equilibrium is mentioned if it is over this share of revenue.
_WORTH_MENTION = 0.002


def _named(scenario: Scenario, rows: Any, most: int = 4) -> str:
    return listed(np.array(list(scenario.settings))[rows].tolist(), most)


def notes(
    scenario: Scenario, solved: Arrays, learned: Learned, why_finite: str, options: CompareOptions
) -> list[str]:
    """`why_finite` is "asked", "inexact", "off", or "" if the ranking is by large-sample values."""
    inexact = solved["reason"] != ""
    reasons = "; ".join(sorted(set(solved["reason"][inexact])))
    lacking = f"{_named(scenario, inexact)} ({reasons})"
    said = [f"Not solved, since --exact rules out simulation: {lacking}."] * bool(
        options.exact and reasons
    )
    if why_finite:
        causes = {
            "asked": "as --finite asks",
            "inexact": f"since there is no large-sample figure for {lacking}",
            "off": "since play at that size is off the large-sample figures",
        }
        size = counted(scenario.auctions, "auction")
        said.append(
            f"Every row is simulated at {size} a stage, {causes[why_finite]}."
            + " Exact exploits stay large-sample figures."
            * bool(solved["exploit_gain"][solved["exploit_exact"]].any())
        )
    cases = [
        (
            solved["status"] == status,
            f"No equilibrium was found, so no rank is given, for {{}}: {cause}.",
        )
        for status, cause in _FAILURES.items()
    ]
    exact = solved["method"] == "exact"
    gains = solved["remaining_gain"] > _WORTH_MENTION * solved["truthful_revenue"]
    gains &= solved["status"] == "converged"
    known = ~np.isnan(solved["exploit_gain"]).all(axis=1)
    bounds = f"{options.min_factor:g} to {options.max_factor:g}"
    cases += [
        (
            solved["status"] == "first price",
            "Not solved, since the game is one of second-price auctions: {}. "
            "Use 'rcpsim run' with the equilibrium or landscape policy.",
        ),
        (
            (solved["response_on_bound"] | solved["equilibrium_on_bound"]).any(axis=1),
            f"A best response or an equilibrium ends on a bound of the factors ({bounds}) under "
            "{}, so other values of --min-factor and --max-factor may change its figures.",
        ),
        (
            exact & gains,
            "The equilibrium holds only among factors 0.005 apart under {}: "
            "a factor between them gains the row's remaining_gain.",
        ),
        (
            ~exact & gains,
            "The equilibrium is only approximate under {}: a bidder may still gain the row's "
            "remaining_gain, which the sample can't tell from 0. More replications would.",
        ),
        (
            [
                is_personal(m) and m._market_rules.reserve_rule == "eager"
                for m in scenario.mechanisms
            ],
            "Eager reserves ({}) reward a bidder for moving who is dropped: it may bid almost "
            "nothing to lower its own reserve, or overbid to raise its rivals'.",
        ),
        (
            [m._market_rules.learn_from == "rivals" for m in scenario.mechanisms],
            "Each bidder is taken to act alone. Bidders who collude can lower each other's "
            "reserves under {}.",
        ),
        (
            ~known & (solved["exploit_reason"] != "").any(axis=1),
            "There is no exploit for {}: "
            + _escaped("; ".join(sorted(set(solved["exploit_reason"][~known].ravel()) - {""})))
            + ".",
        ),
    ]
    said += [text.format(_named(scenario, rows)) for rows, text in cases if np.any(rows)]
    tail = None if options.exact else _heavy_tail(scenario)
    aside = steady_notes(scenario, ", apart from the learned revenue" * learned.played)
    in_verdict = log_doubts(scenario)
    said = [note for note in aside if note not in in_verdict] + said
    return [*said, *learned.notes, *filter(None, [tail])]


def _heavy_tail(scenario: Scenario) -> str | None:
    return tail_warning(scenario.members, scenario.items, scenario.auctions * scenario.replications)


def _escaped(text: str) -> str:
    return text.replace("{", "{{").replace("}", "}}")


def cautions(scenario: Scenario, learned: Learned, solved: Arrays, off: Any) -> "pd.Series[str]":
    """What the verdict must add, the same for each row. `off` marks rows that play contradicts."""
    limits = {
        "budgets": any(bidder.budget is not None for bidder in scenario.bidders),
        "targets": any(getattr(bidder.policy, "has_target", False) for bidder in scenario.bidders),
    }
    clauses = []
    if ignored := " and ".join(name for name, used in limits.items() if used):
        clause = f"the equilibria leave out the bidders' {ignored}"
        if learned.played:
            means = learned.revenue.mean(axis=1)
            best = _named(scenario, [np.nanargmax(means)])
            clause += f", which count only in the learned revenue, where {best} comes first"
        clauses.append(clause)
    if all(map(is_crowd, scenario.members)):
        clauses.append("no bidder is named, so nobody games the reserve")
    if learned.warmup_needed:
        needed = counted(learned.warmup_needed, "stage")
        clauses.append(f"the learners have not settled, and need a warmup of about {needed}")
    if learned.on_bound:
        clauses.append("a learner's factor ends on a bound")
    if off.any():
        clauses.append(f"play is clearly off the figure for {_named(scenario, off, 2)}")
    if (solved["status"] == "first price").any():
        clauses.append("first-price settings are left to 'rcpsim run'")
    if (solved["method"] == "simulated").any() and _heavy_tail(scenario):
        clauses.append("the values' tail is too heavy to trust the intervals")
    clauses += [doubt[0].lower() + doubt[1:].rstrip(".") for doubt in log_doubts(scenario)]
    return pd.Series(["; ".join(clauses) or None] * len(off), dtype="string")
