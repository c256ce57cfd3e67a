"""The commands that take a bid log. Like cli.py, it imports the rest of rcpsim only inside them."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from rcpsim.sim.frontends.terminal import (
    Force,
    Jobs,
    Json,
    Out,
    Scheduler,
    Seed,
    plain_errors,
    print_study,
    tell,
)


def _option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


Log = Annotated[
    str, typer.Argument(metavar="LOG", help="Past bids: CSV, TSV, Parquet, JSON Lines or xlsx.")
]
AuctionColumn = Annotated[str | None, _option("COLUMN", "The column of auction ids.")]
BidderColumn = Annotated[str | None, _option("COLUMN", "The column of bidders, or 'none'.")]
BidColumn = Annotated[str | None, _option("COLUMN", "The column of bids.")]
Layout = Annotated[str | None, _option("long|wide", "A row a bid, or a column a bidder.")]
Decimal = Annotated[str | None, _option("MARK", "The decimal mark: '.' or ','.")]
Encoding = Annotated[str | None, _option("NAME", "The text encoding, such as cp1252.")]
Sheet = Annotated[str | None, _option("NAME", "The sheet of a workbook.")]


def fit(
    log: Log,
    by: Annotated[str | None, _option("COLUMN", "Fit each value of this column apart.")] = None,
    lam: Annotated[
        float | None,
        _option("L", "Fit the price that L bids an auction exceed; don't search.", "--lambda"),
    ] = None,
    kind: Annotated[
        str | None, _option("NAME", "With --lambda: clearing (the default), dp-rcp or srcp.")
    ] = None,
    epsilon: Annotated[
        float | None, _option("E", "For dp-rcp and srcp: noise of scale 1/E, in money.")
    ] = None,
    noise: Annotated[str | None, _option("NAME", "laplace (the default) or gaussian.")] = None,
    skip_rate: Annotated[
        float | None, _option("S", "With --lambda: the share of auctions with no reserve.")
    ] = None,
    min_ic: Annotated[
        float | None, _option("X", "The lowest IC to accept, from 0 to 1. A search uses 0.9.")
    ] = None,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    auction_column: AuctionColumn = None,
    bidder_column: BidderColumn = None,
    bid_column: BidColumn = None,
    layout: Layout = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Choose a reserve from a log of past bids."""
    from rcpsim.sim.frontends import log_api

    print_study(
        partial(log_api.fit, log),
        as_json,
        out,
        by=by,
        lam=lam,
        kind=kind,
        epsilon=epsilon,
        noise=noise,
        skip_rate=skip_rate,
        min_ic=min_ic,
        force=force,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        auction_column=auction_column,
        bidder_column=bidder_column,
        bid_column=bid_column,
        layout=layout,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )


def scenario(
    log: Log,
    where: Annotated[
        list[str] | None, _option("COLUMN=VALUE", "Keep only these rows. It can be repeated.")
    ] = None,
    bidders: Annotated[int, _option("N", "How many of the largest bidders to name.")] = 4,
    out: Annotated[Path | None, _option("FILE", "Write the scenario here.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite --out.")] = False,
    auction_column: AuctionColumn = None,
    bidder_column: BidderColumn = None,
    bid_column: BidColumn = None,
    layout: Layout = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
) -> None:
    """Turn a log of past bids into a scenario to edit."""
    from rcpsim.sim.frontends import log_api

    choices: dict[str, Any] = {"layout": layout, "decimal": decimal}  # The reader checks them.
    with plain_errors():
        text = log_api.scenario_from_log(
            log,
            where=_conditions(where or []),
            bidders=bidders,
            out=out,
            force=force,
            auction_column=auction_column,
            bidder_column=bidder_column,
            bid_column=bid_column,
            encoding=encoding,
            sheet=sheet,
            **choices,
        )
        if out:
            tell(f"Wrote {out}. Edit it, then give it to 'rcpsim run' or 'rcpsim compare'.")
        else:
            typer.echo(text.encode(), nl=False)  # TOML is UTF-8, whatever the terminal's encoding.


def _conditions(pairs: list[str]) -> dict[str, str]:
    from rcpsim.mechanisms.errors import InputError

    conditions: dict[str, str] = {}
    for pair in pairs:
        column, equals, value = (part.strip() for part in pair.partition("="))
        if not (column and equals):
            raise InputError(f"--where takes COLUMN=VALUE, got {pair!r}")
        if column in conditions:
            raise InputError(f"--where names {column!r} twice, but a row has one value there")
        conditions[column] = value
    return conditions
