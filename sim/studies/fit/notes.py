"""What a reader should know before acting on a fit."""

import unicodedata
from collections.abc import Iterator

import pandas as pd

from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios.logs import BidLog
from rcpsim.sim.studies.fit.doubts import Doubt
from rcpsim.sim.studies.fit.evidence import FEWEST_TO_MODEL
from rcpsim.sim.studies.fit.floors import FEWEST_AUCTIONS
from rcpsim.sim.studies.fit.plan import DEFAULT_MIN_IC, Plan
from rcpsim.sim.studies.fit.sample import FEWEST_WINS
from rcpsim.sim.studies.fit.wording import Verdict


def fit_notes(summary: pd.DataFrame, plan: Plan, log: BidLog) -> Iterator[str]:
    """Each caveat once, with the segments that it applies to."""
    unmet = "" if plan.min_ic is None else f", and --min-ic {plan.min_ic:g} can't be honoured"
    unmet += "" if plan.setting else ": the choice is by revenue alone"
    if log.pricing == "first" and not plan.setting and plan.min_ic in (0, DEFAULT_MIN_IC):
        unmet = ", and the choice is by revenue alone"
    yield from _on_the_log(plan, log, unmet)
    verdict, worst = summary["verdict"], summary["worst_ic"]
    few, inherits = verdict == Verdict.TOO_FEW, summary["parent"].notna()
    floored = summary["baseline"] == "logged floor"
    needs = f"It takes {FEWEST_AUCTIONS} auctions"
    needs += f", or {FEWEST_TO_MODEL} to recover values" * (log.pricing == "first")
    needs += ", in two periods or more" * (log.period is not None)
    caveats = {
        f"No named bidder wins anything@, so the IC is unknown{unmet}.": (
            worst.isna() & ~inherits & (log.has_bidders and log.pricing == "second")
        ),
        f"There is too little data to tell what a reserve would earn@. {needs}.": few & ~inherits,
        "There is too little data to tell what a reserve would earn@, so the reserve to post is "
        f"the parent's. {needs}.": inherits,
        f"There is too little data to trust the IC (marked ?)@: no buyer wins {FEWEST_WINS} "
        "auctions, so it is that of the largest alone.": summary["ic_in_doubt"] & ~inherits,
        "The lift is inside the noise@: the log doesn't show that this reserve beats "
        f"{'the baseline' if floored.any() else 'none'}.": verdict == Verdict.NOISE,
        f"The reserve earns less than {'the baseline' if floored.any() else 'no reserve'} on "
        "held-out auctions@.": verdict == Verdict.LOSS,
        "Lambda is at least the number of bids an auction@, so the price is 0.": (
            (summary["lambda"] >= summary["bids"] / summary["auctions"]) & (summary["price"] == 0)
        ),
        "Names differ only in case, letter width or a final stop@; they were fitted apart.": (
            summary["segment"].map(_loosely).duplicated(keep=False)
        ),
    }
    if plan.min_ic is not None:
        caveats[f"The worst IC is under --min-ic {plan.min_ic:g}@."] = worst < plan.min_ic
    codes = summary["doubts"].str.split()
    for doubt in Doubt:
        if doubt.note:
            caveats[doubt.note] = pd.Series([doubt.code in own for own in codes], summary.index)
    for text, applies in caveats.items():
        if applies.any():
            names = listed(list(summary["segment"][applies]), most=4)
            yield text.replace("@", f" in {names}" if len(summary) > 1 else "")


def _on_the_log(plan: Plan, log: BidLog, unmet: str) -> Iterator[str]:
    if log.pricing == "first":
        yield (
            "At first price the floor is a fixed price, without noise. How a buyer could move the "
            f"next fit isn't modelled, so the IC is unknown{unmet}."
        )
        return
    hides = log.floor is not None and log.floor_hides and log.floor.any()
    if hides:
        yield (
            "Logged bids are taken as values. Those under the logged floor were never seen, so a "
            "lower reserve is judged only on auctions that had one, and noise isn't offered."
        )
    else:
        yield (
            "Logged bids are taken as values: buyers who shaded, or whose bids an earlier reserve "
            "kept out of the log, may answer a new reserve differently."
        )
    if log.shows in ("top two", "winner and price") and not plan.setting:
        yield (
            "The log shows no third bids, which a lambda would count. So the search is among "
            "quantiles of the highest bid, without noise."
        )
    if not log.has_bidders:
        yield f"There is no bidder column, or it is empty, so the IC is unknown{unmet}."


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")
