"""The doubts that could change a segment's answer, and the check for wild bids."""

from collections.abc import Iterable, Mapping
from enum import Enum

import numpy as np

from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.sim.studies.fit.tally import Tally

_MOST_CLAUSES = 3


class Doubt(Enum):
    """A clause for the verdict, and a note in which @ stands for the segments. Gravest first."""

    NO_RIVALS = (
        "with no rival bids, values can't be recovered: try floors at random, and fit again",
        "Too few auctions show two bids@ to recover values from first-price bids. Export every "
        "bid, or vary the floor at random and log it.",
    )
    LONE = (
        "this holds only if nobody else bid",
        "Every auction has one bid and no price@. If the log holds only winners, the gain is "
        "overstated: export the price paid too, and name it with --paid-column.",
    )
    CUT_OFF = (
        "the bids start abruptly: if a floor kept lower ones out, the gain is overstated",
        "The bids start abruptly@, as under a floor that the log doesn't give. A lone bidder is "
        "taken to have paid nothing. If there was a floor, export it and name it with "
        "--floor-column.",
    )
    WILD = (
        "wild bids in {wild}",
        "A few wild bids@, over ten times what nine auctions in ten stay under, decide a figure. "
        "If they are errors, take them out and fit again.",
    )
    TOGETHER = (
        "the lift rests on a model that fails here, as bids rise and fall together: try {split}",
        "The bids of an auction rise and fall together@, as when items differ in worth. The model "
        "takes that for shading, and misplaces the floor. Split the log with --by, or give an "
        "appraisal with --relative-to.",
    )
    FALLING = (
        "the lift rests on a model that fails here, as values fall where bids rise: try {split}",
        "The recovered values fall where bids rise@, which no equilibrium gives. Several kinds of "
        "item may be mixed, or the bidders don't shade as the model has it.",
    )
    MODEL = (
        "the lift rests on a model of how bidders raise their bids to meet a floor",
        "Values are recovered from first-price bids@, as if like bidders with independent values "
        "saw the floor and bid in equilibrium. The interval covers the error of that recovery, and "
        "not of the model. To measure the lift, leave a random share of auctions without the new "
        "floor, log each auction's floor, and fit again.",
    )
    UNLIKE = (
        "it takes unlike bidders as alike, so the lift is rougher than its interval",
        "Some large bidders bid clearly higher than others@. The model takes all as alike, so the "
        "lift is rough. Measure it with a holdout.",
    )
    HIDDEN_PRICE = (
        "this lambda's own price lies under the logged floor, where no bid was seen",
        "Fewer than lambda bids an auction reach the logged floor@, so the price is held there.",
    )
    TOP_TWO = (
        "lambda counts only the top two bids here, and on all bids would set a higher price",
        "Third bids may exceed the price@, and the log doesn't show them. Post the price itself, "
        "or count only the top two bids when refitting.",
    )
    FADING = (
        "it loses in the latest period",
        "The reserve fitted on earlier periods loses in the latest@. Fit on recent auctions alone.",
    )
    ONE_PERIOD = (
        "only one period was judged, so the interval knows nothing of change over time",
        "Only one period could be judged@. It takes three or more to see how they differ.",
    )
    HOLDOUT = ("over the holdout with no floor, a floor of {holdout}", "")
    MEASURED = (
        "the lift is measured, and holds if the logged floors were set at random",
        "The logged floors vary@, so each is judged by what its own auctions earned. The bids look "
        "as if the floors were set at random, but only you can know that. A floor that wasn't "
        "tried isn't judged.",
    )
    RANDOM = (
        "this holds if the logged floors were set at random",
        "Auctions with one floor stand in for those with another@. Their bids look as if the "
        "floors were set at random, but only you can know that.",
    )
    FLOORS_STAY = (
        "a logged floor above the price stays",
        "The logged floors vary@, but not as a random trial: they follow the item or the time, are "
        "too rare, or the log leaves out unsold auctions. So the reserve is judged only as a raise "
        "of the floors under it. If a column tells the floors apart, give it to --by.",
    )
    SKIPS = (
        "a skipped auction keeps its logged floor",
        "An auction that the setting skips keeps its logged floor@.",
    )
    LOWER = (
        "a lower floor might pay: try one on a random tenth of the auctions, and fit again",
        "A lower floor might pay@, but the log can't judge one. Give a random tenth of auctions "
        "a lower floor or none, log each auction's floor, unsold ones too, and fit again.",
    )

    @property
    def code(self) -> str:
        """Its name in results."""
        return self.name.lower().replace("_", "-")

    @property
    def note(self) -> str:
        return self.value[1]


AGAINST_THE_MODEL = (Doubt.TOGETHER, Doubt.FALLING)
_ON_THE_MODEL = (*AGAINST_THE_MODEL, Doubt.MODEL)


def caveat(doubts: Iterable[Doubt], facts: Mapping[str, str]) -> str:
    """The gravest `doubts` as one sentence, or "" if there are none."""
    found = set(doubts)
    found -= set([doubt for doubt in _ON_THE_MODEL if doubt in found][1:])
    clauses = [doubt.value[0].format_map(facts) for doubt in Doubt if doubt in found]
    more = ["the notes have more"] * (len(clauses) > _MOST_CLAUSES)
    return one_sentence(clauses[:_MOST_CLAUSES] + more)


def one_sentence(parts: Iterable[str]) -> str:
    """Clauses or sentences, joined by semicolons."""
    text = "; ".join(part[0].lower() + part[1:].removesuffix(".") for part in parts if part)
    return text and f"{text[0].upper()}{text[1:]}."


def cut_off(amounts: Floats) -> bool:
    """Whether the bids start well above 0, and about as densely as they go on."""
    if amounts.size < 100:
        return False
    least, tenth, fifth = np.quantile(amounts[:: 1 + amounts.size // 20_000], [0, 0.1, 0.2])
    return bool(tenth - least <= 1.5 * (fifth - tenth) and least > fifth - least)


def wild_fence(amounts: Floats) -> float:
    """Amounts over this are wild."""
    return 10 * float(Tally(amounts).landmarks(np.array([0.9]))[0])
