"""How long a policy takes to settle, and what a verdict must say of one that hasn't."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from rcpsim.agents.bidder import Bidder
from rcpsim.agents.policies.base import Policy
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.wording import counted, listed

# A smoothed price has responded once this share of its move is left.
LEFT = 0.05
# Unsettled stages are mentioned if they are over this share of those summarised.
_TOLERATED = 0.1
# A policy ends on a bound if it spends this share of its last stages there. A cycle, or trials
# on both sides of a factor, visit it only every other time.
_ON_BOUND = 1 / 3


class SettlingPolicy(Policy):
    """A policy that needs some stages before its figures mean anything.

    `lag` is the stages that the reserve takes to respond to a change of bids.
    """

    _experience = 0
    """The stages that it has learned from, in any market. A subclass's `learn` counts them."""

    def stages_to_settle(self, lag: int) -> int:
        """Roughly how many stages it needs from a fresh start."""
        return 0

    def _opening_stages(self, lag: int) -> int:
        """How many of those go on trials far from anything that it will keep."""
        return 0

    def _bounds(self, mechanism: Mechanism) -> tuple[float, ...]:
        """The ends of its factor's range that could hold it back under that mechanism."""
        return ()


def response_stages(mechanism: Mechanism) -> int:
    """The stages that the options `window` and `smoothing` make a price take to respond."""
    smoothing = getattr(mechanism, "smoothing", 0.0)
    fading = math.log(LEFT) / math.log(smoothing) if 0 < smoothing < 1 else 1
    return mechanism.window + math.ceil(fading) - 1


def opening_stages(bidders: Iterable[Bidder], mechanisms: Iterable[Mechanism]) -> int:
    """The last stage of the opening trials of those who are there from stage 1, or 0."""
    lag = max(map(response_stages, mechanisms))
    policies = [bidder.policy for bidder in bidders if bidder.enters == 1]
    left = [
        p._opening_stages(lag) - p._experience for p in policies if isinstance(p, SettlingPolicy)
    ]
    return max([0, *left])


def learner_doubts(
    bidders: Sequence[Bidder], settings: dict[str, Mechanism], warmup: int, factors: Floats
) -> list[str]:
    """At most two sentences: on learners that haven't settled, and on those that end on a bound.

    `factors` is what `bidders` played, of shape (settings, replications, stages, bidders).
    """
    stages = factors.shape[2]
    lag = max(map(response_stages, settings.values()))
    unsettled: dict[str, int] = {}
    bounded: dict[float, tuple[list[str], list[str]]] = {}
    for column, bidder in enumerate(bidders):
        policy, last = bidder.policy, min(stages, (bidder.leaves or stages + 1) - 1)
        first = max(warmup, bidder.enters - 1)
        if not isinstance(policy, SettlingPolicy) or last <= first:
            continue
        needed = bidder.enters - 1 + policy.stages_to_settle(lag) - policy._experience
        if min(needed, last) - first > _TOLERATED * (stages - warmup):
            unsettled[bidder.name] = needed
        if needed >= last:
            continue
        ending = factors[:, :, max(needed, last - math.ceil((last - first) / 4)) : last, column]
        for (label, mechanism), played in zip(settings.items(), ending, strict=True):
            made = played[~np.isnan(played)]
            for bound in policy._bounds(mechanism) if made.size else ():
                if np.isclose(made, bound, rtol=1e-6, atol=1e-5).mean() >= _ON_BOUND:
                    names, labels = bounded.setdefault(bound, ([], []))
                    names.append(bidder.name)
                    labels.append(label)
    sentences = [_unsettled(unsettled, warmup)] if unsettled else []
    if bounded:
        ends = [
            f"{_some(names)} at {bound:g}" + f" under {_some(labels)}" * (len(settings) > 1)
            for bound, (names, labels) in bounded.items()
        ]
        sentences.append(
            f"Some factors end on a bound ({'; '.join(ends)}), "
            "so a wider `low` and `high` may change the figures."
        )
    return sentences


def _unsettled(needs: dict[str, int], warmup: int) -> str:
    most = max(needs.values())
    rounded = most if most < 20 else 10 * math.ceil(most / 10)
    has, it = ("has", "it needs") if len(needs) == 1 else ("have", "they need")
    # The stages needed allow for a best factor at the far end of the range.
    state = f"{has} not settled" if most > 3 * warmup else "may not have settled"
    return (
        f"{_some(list(needs))} {state}, so the figures include learning: {it} a warmup "
        f"of about {counted(rounded, 'stage')}, not {warmup:,}."
    )


def _some(names: Sequence[str]) -> str:
    return listed(list(dict.fromkeys(names)), most=2)
