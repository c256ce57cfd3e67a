"""Revenue against the IC metric, in the paper's two-stage model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rcpsim.agents import Shade, Truthful
from rcpsim.agents.bidder import alike
from rcpsim.mechanisms import Clearing, Mechanism, NoReserve
from rcpsim.mechanisms.labels import label
from rcpsim.mechanisms.support.arrays import Bools, Floats
from rcpsim.mechanisms.support.component import is_builtin
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.files.writing import scenario_table
from rcpsim.sim.market.model import AuctionMarket
from rcpsim.sim.market.playing import classes_in, play, stage_memory, stage_seconds
from rcpsim.sim.market.records import BIDDER_FIGURES, STAGE_FIGURES
from rcpsim.sim.reporting.intervals import divide, ratio
from rcpsim.sim.reporting.tables import long_table, setting_table, stacked
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work
from rcpsim.sim.studies.steady import reasons_in, steady, steady_notes
from rcpsim.sim.studies.tradeoff.options import TradeoffOptions
from rcpsim.sim.studies.tradeoff.result import TradeoffResult, off_the_exact
from rcpsim.sim.theory import LargeSample

_UTILITY, _SPEND = map(BIDDER_FIGURES.index, ("utility", "spend"))
_MARKET_FIGURES = ("price", "revenue", "highest_bid")


def tradeoff_study(scenario: Scenario, options: TradeoffOptions, runner: Runner) -> TradeoffResult:
    """Each setting's revenue share and IC metrics: exact, and unless `exact` simulated too."""
    alpha, exact = options.alpha, options.exact
    market = steady(replace(scenario, stages=2, warmup=1, mechanisms=_with_baselines(scenario)))
    labels, names = list(market.settings), [bidder.name for bidder in market.members]
    classes = classes_in(market)
    seconds = 0.01 * len(set(alike(market.members))) ** 2
    theory = runner.map(
        Work("integrating", partial(_exact, market, alpha), len(labels), seconds, classes=classes)
    )
    known = stacked(theory, ["price", "share", "ic", "ic_limit"])
    drawn = _simulate(market, alpha, 0 if exact else market.replications, runner)

    share, share_ci = ratio(drawn["revenue"], drawn["highest_bid"], axis=1)
    slope, ic_ci = ratio(drawn["utility_change"], 2 * alpha * drawn["value_won"], axis=1)
    own = {"ic": 1 + slope, "ic_ci": ic_ci, "ic_exact": known["ic"], "ic_limit": known["ic_limit"]}
    # The lowest of several noisy estimates is biased, so the exact values pick where they can.
    best_known = np.where(np.isnan(known["ic"]), own["ic"], known["ic"])
    worst = np.arange(len(labels)), np.nan_to_num(best_known, nan=np.inf).argmin(axis=1)
    table = setting_table(
        market.settings,
        {
            "price": known["price"],
            "price_simulated": ratio(drawn["price"], np.ones_like(drawn["price"]), axis=1)[0],
            "revenue_share": share,
            "revenue_share_ci": share_ci,
            "revenue_share_exact": known["share"],
            "worst_bidder": np.take(names, worst[1]),
            **{f"worst_{name}": own[name][worst] for name in ("ic", "ic_ci", "ic_exact")},
            "curve": [label(m, without="epsilon") for m in market.mechanisms],
        },
    )
    count = len(scenario.mechanisms)
    best_share = np.where(np.isnan(known["share"]), share, known["share"])
    pareto = _pareto(best_share[:count], best_known[worst][:count])
    by_bidder: dict[str, Any] = {"mechanism": labels[:count], "bidder": names}
    samples = {
        name: (array if array.ndim == 3 else array[..., None])[:count]
        for name, array in drawn.items()
    }
    by_replication: dict[str, Any] = {
        "mechanism": labels[:count],
        "replication": range(drawn["price"].shape[1]),
        "bidder": names,
    }
    notes = steady_notes(scenario)
    if reasons := reasons_in(unit["reasons"] for unit in theory[:count]):
        advice = " Without --exact, revenue and IC are simulated." * exact
        notes.append(f"Some figures have no exact value: {reasons}.{advice}")
    if off := list(table["mechanism"][:count][off_the_exact(table[:count])]):
        notes.append(
            f"Simulation is clearly off the large-sample values for {listed(off, most=4)}. The "
            "usual cause is a price that is noisy with this few auctions."
        )
    if any(mechanism.window > 1 for mechanism in scenario.mechanisms):
        notes.append("With two stages there is only one to learn from, so window has no effect.")
    return TradeoffResult(
        summary=table[:count].assign(pareto=pareto),
        bidder_summary=long_table(by_bidder, {name: x[:count] for name, x in own.items()}),
        baselines=_named_plainly(table[count:]),
        replications=long_table(by_replication, samples),
        scenario=scenario_table(scenario),
        options=options.own(),
        notes=tuple(notes),
    )


def _with_baselines(scenario: Scenario) -> list[Mechanism]:
    """The settings, then what noise must beat: no reserve, and plain clearing at each lambda."""
    lambdas = {m.lam for m in scenario.mechanisms if isinstance(m, Clearing) and is_builtin(m)}
    return [*scenario.mechanisms, NoReserve(), *map(Clearing, sorted(lambdas))]


def _named_plainly(baselines: pd.DataFrame) -> pd.DataFrame:
    """Without the number that a baseline's label gets if the scenario has the same setting."""
    names = baselines["mechanism"].str.replace(r" #\d+$", "", regex=True)
    return baselines.assign(mechanism=names).reset_index(drop=True)


def _exact(market: Scenario, alpha: float, unit: int) -> Arrays:
    engine, mechanism = LargeSample(market.members), market.mechanisms[unit]
    places = alike(market.members)
    firsts = [market.members[places.index(place)].name for place in range(max(places) + 1)]
    outcome = engine.outcome(mechanism)
    revenue, highest = np.array([outcome and outcome.revenue, engine.highest_value()], float)
    return {
        "price": np.array(outcome and outcome.price, float),
        "share": divide(revenue, highest),
        "ic": np.array([engine.ic(mechanism, name, alpha) for name in firsts], float)[places],
        "ic_limit": np.array([engine.ic_limit(mechanism, name) for name in firsts], float)[places],
        "reasons": np.array(sorted(engine.reasons), str),
    }


def _simulate(
    market: Scenario, alpha: float, replications: int, runner: Runner
) -> dict[str, Floats]:
    """Arrays of shape (settings, replications), with a last axis for bidders on the last two."""
    shape, bidders = (len(market.mechanisms), replications), len(market.members)
    seconds = (1 + 2 * bidders) * (2 * stage_seconds(market) + 2e-4 * bidders)
    do = partial(_replicate, market, alpha)
    count, memory = shape[0] * shape[1], stage_memory(market)
    units = runner.map(Work("simulating", do, count, seconds, memory, classes_in(market)))
    extra = dict.fromkeys(_MARKET_FIGURES, ()) | dict.fromkeys(
        ("utility_change", "value_won"), (bidders,)
    )
    return {
        name: array.reshape(*shape, *extra[name]) for name, array in stacked(units, extra).items()
    }


def _replicate(market: Scenario, alpha: float, unit: int) -> Arrays:
    """One truthful market, and two more for each bidder. All meet the same values and noise."""
    index, replication = divmod(unit, market.replications)
    setting = list(market.settings)[index]

    def later_utility(bidder: int, factor: float) -> float:
        game = AuctionMarket(market, setting, replication)
        agent = game.bidders[bidder]
        for policy in (Shade(factor), Truthful()):
            agent.policy = policy
            game.step()
        assert agent.feedback is not None
        return agent.feedback.utility

    truthful = play(market, setting, replication)
    changes = [
        later_utility(bidder, 1 + alpha) - later_utility(bidder, 1 - alpha)
        for bidder in range(len(market.members))
    ]
    return {name: truthful["stages"][STAGE_FIGURES.index(name), 1] for name in _MARKET_FIGURES} | {
        "utility_change": np.array(changes),
        "value_won": truthful["bidders"][[_UTILITY, _SPEND], 0].sum(axis=0),
    }


def _pareto(share: Floats, ic: Floats) -> Bools:
    """Where no other setting is as good on both counts and better on one, beyond rounding."""

    def beaten(x: float, y: float) -> bool:
        as_good = (share >= x - 1e-9) & (ic >= y - 1e-9)
        return bool((as_good & ((share > x + 1e-7) | (ic > y + 1e-7))).any())

    return np.array([not (np.isnan(x + y) or beaten(x, y)) for x, y in zip(share, ic, strict=True)])
