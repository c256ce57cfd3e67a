"""What a reader should know before acting on a fit."""

import unicodedata
from collections.abc import Iterator

import pandas as pd

from rcpsim.mechanisms.support.wording import listed
from rcpsim.sim.studies.fit.plan import Plan
from rcpsim.sim.studies.fit.result import FEWEST_AUCTIONS, Verdict
from rcpsim.sim.studies.fit.sample import FEWEST_WINS


def fit_notes(summary: pd.DataFrame, plan: Plan, has_bidders: bool) -> Iterator[str]:
    """Each caveat once, with the segments that it applies to."""
    yield (
        "Logged bids are taken as values: buyers who shaded, or whose bids an earlier reserve "
        "kept out of the log, may answer a new reserve differently."
    )
    unmet = "" if plan.min_ic is None else f", and --min-ic {plan.min_ic:g} can't be honoured"
    unmet += "" if plan.setting else ": the choice is by revenue alone"
    if not has_bidders:
        yield f"There is no bidder column, or it is empty, so the IC is unknown{unmet}."
    verdict, worst = summary["verdict"], summary["worst_ic"]
    caveats = {
        f"No named bidder wins anything@, so the IC is unknown{unmet}.": worst.isna() & has_bidders,
        f"There is too little data to tell what a reserve would earn@: under {FEWEST_AUCTIONS} "
        "auctions.": verdict == Verdict.TOO_FEW,
        f"There is too little data to trust the IC (marked ?)@: no buyer wins {FEWEST_WINS} "
        "auctions, so it is that of the largest alone.": summary["ic_in_doubt"],
        "The lift is inside the noise@: the log doesn't show that this reserve beats none.": (
            verdict == Verdict.NOISE
        ),
        "The reserve earns less than no reserve on held-out auctions@.": verdict == Verdict.LOSS,
        "Lambda is at least the number of bids an auction@, so the price is 0.": (
            (summary["lambda"] >= summary["bids"] / summary["auctions"]) & (summary["price"] == 0)
        ),
        "Names differ only in case, letter width or a final stop@; they were fitted apart.": (
            summary["segment"].map(_loosely).duplicated(keep=False)
        ),
    }
    if plan.min_ic is not None:
        caveats[f"The worst IC is under --min-ic {plan.min_ic:g}@."] = worst < plan.min_ic
    for text, applies in caveats.items():
        if applies.any():
            names = listed(list(summary["segment"][applies]), most=4)
            yield text.replace("@", f" in {names}" if len(summary) > 1 else "")


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")
