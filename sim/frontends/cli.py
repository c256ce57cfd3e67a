"""The command line. Each command is a thin shell over one Python function.

The rest of rcpsim is imported only inside the commands, to keep --help quick.
"""

import os
import signal
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from rcpsim.sim.frontends import log_commands
from rcpsim.sim.frontends.terminal import (
    Force,
    Jobs,
    Json,
    Out,
    ScenarioName,
    Scheduler,
    Seed,
    plain_errors,
    print_study,
    tell,
    width,
)

Exact = Annotated[bool, typer.Option("--exact", help="Skip simulation: large-sample values only.")]

app = typer.Typer(
    name="rcpsim",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rcpsim {version('rcpsim')}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Simulate reserve-price mechanisms against bidders who learn to game them."""


@app.command()
def run(
    scenario: ScenarioName,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Play a scenario's stages under each mechanism."""
    from rcpsim.sim.frontends import api

    study = partial(api.run, scenario)
    print_study(study, as_json, out, force=force, seed=seed, jobs=jobs, scheduler=scheduler)


@app.command()
def tradeoff(
    scenario: ScenarioName,
    alpha: Annotated[
        float, typer.Option(metavar="A", help="A bidder scales its bids by 1 + A and 1 - A.")
    ] = 0.1,
    exact: Exact = False,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure revenue against the IC metric, simulated and exact."""
    from rcpsim.sim.frontends import api

    study = partial(api.tradeoff, scenario, alpha=alpha, exact=exact)
    print_study(study, as_json, out, force=force, seed=seed, jobs=jobs, scheduler=scheduler)


@app.command()
def compare(
    scenario: ScenarioName,
    patience: Annotated[
        float, typer.Option(metavar="D", help="How much bidders care about later stages, 0 to 1.")
    ] = 1.0,
    exact: Exact = False,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Rank mechanisms by what they earn once bidders have adapted."""
    from rcpsim.sim.frontends import api

    study = partial(api.compare, scenario, patience=patience, exact=exact)
    print_study(study, as_json, out, force=force, seed=seed, jobs=jobs, scheduler=scheduler)


app.command()(log_commands.fit)
app.command()(log_commands.scenario)


@app.command("list")
def list_() -> None:
    """List the bundled scenarios and the built-in kinds."""
    from rcpsim.sim.frontends.catalogue import catalogue
    from rcpsim.sim.results.text import as_text

    print(as_text(catalogue(), width()))


@app.command()
def show(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A name from 'rcpsim list'.")],
) -> None:
    """Print a bundled scenario, to copy and edit."""
    from rcpsim.sim.frontends.catalogue import bundled_text

    with plain_errors():
        print(bundled_text(name), end="")


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder made by --out.")],
) -> None:
    """Draw the report of stored results again."""
    from rcpsim.sim.frontends import api

    with plain_errors():
        print(api.report(folder))


@app.command()
def dashboard(
    scenario: ScenarioName = "quickstart",
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. There is no login.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="0 takes any free port.")] = 8765,
) -> None:
    """Explore a market live, in a browser."""
    from rcpsim.sim.frontends.dashboard.server import serve

    with plain_errors():
        serve(scenario, host, port, lambda address: tell(f"Open {address} (Ctrl-C stops it)"))


def main() -> None:
    """The `rcpsim` program."""
    # Arrow's own allocator makes reading a large log a quarter slower, in time spent in the kernel.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Stop workers as Ctrl-C does.
    app()
