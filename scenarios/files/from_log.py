"""Writing a scenario file whose market is that of a bid log."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import tomli_w

from rcpsim.mechanisms.support.arrays import Ints
from rcpsim.mechanisms.support.wording import counted
from rcpsim.scenarios.logs import BidLog, LogFormat

# More would match an uneven log a little better, but each one slows `compare`.
_MOST_POOLED = 8


@dataclass(frozen=True)
class Outline:
    """What was measured on a log: its largest bidders' codes, and settings on its scale."""

    largest: Sequence[int]
    lambdas: Sequence[float]
    epsilon: float
    revenue: float
    """Per auction, with no reserve."""


def log_scenario_text(
    log: BidLog, outline: Outline, file: str, form: LogFormat, where: Mapping[str, str]
) -> str:
    """A commented scenario for `log`, which was read from `file` with `form` and `where`."""
    source: dict[str, object] = {"kind": "log", "file": file}
    source |= {"where": where} if where else {}
    source |= {key: value for key, value in asdict(form).items() if value is not None}
    names = [log.bidder_names[code] for code in outline.largest]
    bidders = []
    for name, code in zip(names, outline.largest, strict=True):
        bids = int(np.count_nonzero(log.bidder == code))
        table = _bidder(name, source | {"bidder": name}, bids / log.auctions)
        bidders.append(f"# Its values are drawn from its {counted(bids, 'bid')}.\n{table}")
    rest = ~np.isin(log.bidder, outline.largest)
    if rest.any():
        bidders.append(_pool(np.bincount(log.auction[rest], minlength=log.auctions), source, names))
    return _TEMPLATE.format(
        description=_toml(f"The market of {file.rpartition('/')[2]}, resampled."),
        bids=log.amounts.size,
        auctions=log.auctions,
        rate=log.amounts.size / log.auctions,
        revenue=outline.revenue,
        bidders="\n".join(bidders),
        lambdas=_toml(list(outline.lambdas)),
        lam=_toml(outline.lambdas[-1]),
        epsilon=_toml(outline.epsilon),
        scale=1 / outline.epsilon,
    )


def _bidder(name: str, values: Mapping[str, object], participation: float, more: str = "") -> str:
    return (
        f"[[bidders]]\nname = {_toml(name)}\n{more}"
        f"participation = {_toml(float(f'{participation:.4g}'))}\nvalues = {_toml(values)}\n"
    )


def _pool(bids: Ints, source: dict[str, object], named: list[str]) -> str:
    """Like bidders who make `bids` in each auction on average, and with a similar spread."""
    mean, variance = float(bids.mean()), float(bids.var())
    binomial = round(mean**2 / (mean - variance)) if variance < mean else _MOST_POOLED
    count = max(min(binomial, int(bids.max()), _MOST_POOLED), math.ceil(mean))
    name = "others"
    while any(re.fullmatch(rf"{name}(-\d+)?", other) for other in named):
        name += "_"
    return (
        f"# Everybody else, pooled into like bidders who in all make {mean:.4g} bids an auction.\n"
        "# One may stand for many real bidders, and so gain more by shading than they could.\n"
    ) + _bidder(
        name, source | ({"without": named} if named else {}), mean / count, f"count = {count}\n"
    )


def _toml(value: object) -> str:
    """`value` on one line, which tomli_w offers only for plain values."""
    if isinstance(value, Mapping):
        pairs = (tomli_w.dumps({key: 0})[:-2] + _toml(item) for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")


_TEMPLATE = """\
# Made from a log of {bids:,} bids in {auctions:,} auctions, {rate:.4g} bids an auction.
#
# It assumes that logged bids are values, and that each bidder's presence and value are
# independent draws. Real bids often rise and fall together, with the item or the hour.
# To check: with no reserve the log earns {revenue:.5g} an auction. If `rcpsim run` gives a very
# different figure, make one scenario for each kind of item with --where COLUMN=VALUE.

description = {description}
seed = 1
stages = 10
auctions = 4000       # per stage; use the number that your seller refits on
replications = 3      # more give narrower intervals, and slow `compare` in proportion

# `participation` is the share of auctions that a bidder takes part in. All are truthful;
# to change that, give one a line such as: policy = {{ kind = "shade", factor = 0.8 }}

{bidders}
[[mechanisms]]
kind = "no-reserve"

# The reserve that earns most on past bids. It slows `compare` a lot, so it is left off.
# [[mechanisms]]
# kind = "revenue-max"

# The price that lambda bids an auction exceed, so a larger lambda is a lower price.
# A list tries each.
[[mechanisms]]
kind = "clearing"
lambda = {lambdas}

# The noise has scale 1/epsilon, here {scale:.3g}: a quarter of the typical highest bid.
[[mechanisms]]
kind = "dp-rcp"
lambda = {lam}
epsilon = {epsilon}

[[mechanisms]]
kind = "srcp"
lambda = {lam}
epsilon = {epsilon}
"""
