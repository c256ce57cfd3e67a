"""The dashboard's page. Solara imports this module and shows `Page`."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import solara
from matplotlib.figure import Figure
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from rcpsim.mechanisms import InputError
from rcpsim.scenarios import Scenario
from rcpsim.sim.frontends.dashboard import server
from rcpsim.sim.frontends.dashboard.choices import Choices, Menu
from rcpsim.sim.market.model import AuctionMarket
from rcpsim.sim.reporting.style import quiet_about_glyphs, styled
from rcpsim.sim.studies.run.figures import plot_over_stages

# SolaraViz's own parameter card stays empty: its inputs would take effect only at the next reset.
_STYLE = """
.v-card:has(> .v-card__text:empty), .v-card:has(> .v-card-text:empty),
.v-card:has(> .v-card__text > div:only-child:empty), .v-tabs { display: none; }
.vue-grid-item img { width: 100%; }
"""


class _LiveMarket(AuctionMarket):
    """A market that SolaraViz can build again on reset, and that plays until it is stopped."""

    def __init__(self, current: Callable[[], Scenario]) -> None:
        super().__init__(current())
        self.fault = ""
        self.drawn = threading.Event()
        self.drawn.set()

    def step(self) -> None:
        # If stages ended while the page was still drawing, it would redraw for ever and never
        # answer Pause.
        if not self.drawn.is_set():
            self.drawn.wait(timeout=10)
            time.sleep(0.1)
        try:
            super().step()
        except InputError as error:
            self.fault = str(error)
        self.running = not self.fault


def _figure(market: _LiveMarket, figures: tuple[str, ...], per_bidder: bool) -> Figure:
    # The play thread may be in the middle of a stage, so only finished ones are read.
    logged = market.datacollector.model_vars
    stages = min(map(len, logged.values()))
    canvas = Figure((6, 4))
    ax = styled(canvas.add_axes((0.13, 0.13, 0.85, 0.84)), "stage", " and ".join(figures))
    if stages and per_bidder:
        table = market.datacollector.tables["bidders"]
        rows = pd.DataFrame({key: table[key][: stages * len(market.bidders)] for key in table})
        plot_over_stages(rows, "bidder", figures[0], [bidder.name for bidder in market.bidders], ax)
    elif stages:
        wide = pd.DataFrame({name: logged[name][:stages] for name in figures})
        rows = wide.assign(stage=range(1, stages + 1)).melt(
            "stage", value_name=" and ".join(figures)
        )
        plot_over_stages(rows, "variable", " and ".join(figures), figures, ax)
    return canvas


@solara.component  # type: ignore[untyped-decorator]
def _Plot(market: _LiveMarket, figures: tuple[str, ...], per_bidder: bool = False) -> None:
    update_counter.get()
    market.drawn.clear()
    solara.use_effect(market.drawn.set)
    if market.fault and "reserve" in figures:
        solara.Error(market.fault)
    with quiet_about_glyphs():
        solara.FigureMatplotlib(_figure(market, figures, per_bidder), format="png", dpi=130)


@solara.component  # type: ignore[untyped-decorator]
def _Controls(menu: Menu, choices: Choices, choose: Callable[[Choices], None]) -> None:
    def control(name: str, read: Callable[[Any], Any] = str) -> dict[str, Any]:
        return {
            "on_value": lambda value: choose(replace(choices, **{name: read(value)})),
            "disabled": read is float and name not in menu.in_use(choices),
        }

    epsilons = [f"{epsilon:g}" for epsilon in menu.epsilons]
    with (
        solara.Card(subtitle="A change starts the market again."),
        solara.ColumnsResponsive(12, large=[3, 2, 2, 3, 2]),
    ):
        solara.Select("Mechanism", menu.mechanisms, choices.mechanism, **control("mechanism"))
        with solara.Column(gap="0"):
            solara.Text(f"lambda {choices.lam:g}")
            solara.SliderFloat("", choices.lam, 0, menu.most_lambda, 0.05, **control("lam", float))
        solara.Select("epsilon", epsilons, f"{choices.epsilon:g}", **control("epsilon", float))
        solara.Select("Bidders' policy", menu.policies, choices.policy, **control("policy"))
        with solara.Column(gap="0"):
            solara.Text(f"factor {choices.factor:g}")
            solara.SliderFloat("", choices.factor, 0.1, 1.5, 0.05, **control("factor", float))


@solara.component  # type: ignore[untyped-decorator]
def Page() -> None:
    """One market for each browser tab."""
    menu = server.menu()
    choices = solara.use_reactive(menu.first())
    current = solara.use_memo(lambda: lambda: menu.scenario_for(choices.value), [])
    market = solara.use_reactive(solara.use_memo(lambda: _LiveMarket(current), []))

    def choose(changed: Choices) -> None:
        choices.value = changed
        market.value = _LiveMarket(current)

    plots = [
        partial(_Plot, figures=("reserve", "price")),
        partial(_Plot, figures=("revenue", "welfare")),
        partial(_Plot, figures=("utility",), per_bidder=True),
        partial(_Plot, figures=("factor",), per_bidder=True),
    ]
    solara.Title("rcpsim")
    solara.Style(_STYLE)
    with solara.Column():
        _Controls(menu, choices.value, choose)
        name = f"rcpsim: {menu.scenario.source}"
        SolaraViz(market, components=plots, model_params={"current": current}, name=name)
