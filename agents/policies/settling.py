"""How long a policy takes to settle, and what a verdict must say of one that hasn't."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rcpsim.agents.bidder import Bidder
from rcpsim.agents.policies.base import Policy
from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.support.arrays import Floats
from rcpsim.mechanisms.support.wording import counted, listed, shown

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
    _seated: object = None

    def stages_to_settle(self, lag: int) -> int:
        """Roughly how many stages it needs from a fresh start."""
        return 0

    def _opening_stages(self, lag: int) -> int:
        """How many of those go on trials far from anything that it will keep."""
        return 0

    def _has_changed_market(self) -> bool:
        """Whether it was last asked this in another market, where it was trained."""
        last, self._seated = self._seated, self.seat
        return last is not None and last is not self.seat

    def _bounds(self, mechanism: Mechanism) -> tuple[float, ...]:
        """The ends of its factor's range that could hold it back under that mechanism."""
        return ()


def response_stages(mechanism: Mechanism) -> int:
    """The stages that the options `window` and `smoothing` make a price take to respond."""
    smoothing = mechanism._market_rules.smoothing
    fading = math.log(LEFT) / math.log(smoothing) if smoothing else 1
    return mechanism.window + math.ceil(fading) - 1


def opening_stages(bidders: Iterable[Bidder], mechanisms: Iterable[Mechanism]) -> int:
    """The last stage of the opening trials of those who are there from stage 1, or 0."""
    lag = max(map(response_stages, mechanisms))
    policies = [bidder.policy for bidder in bidders if bidder.enters == 1]
    left = [
        p._opening_stages(lag) - p._experience for p in policies if isinstance(p, SettlingPolicy)
    ]
    return max([0, *left])


def unsettled(
    bidders: Iterable[Bidder], mechanisms: Iterable[Mechanism], warmup: int, stages: int
) -> dict[str, int]:
    """The warm-up that each bidder needs, for those whose learning weighs on the summary."""
    lag = max(map(response_stages, mechanisms))
    needs = {}
    for bidder in bidders:
        summarised, needed = _summarised(bidder, warmup, stages), _settled_after(bidder, lag)
        if min(needed, summarised.stop) - summarised.start > _TOLERATED * (stages - warmup):
            needs[bidder.name] = needed
    return needs


def unsettled_sellers(
    settings: Mapping[str, Mechanism], warmup: int, stages: int
) -> dict[str, int]:
    """The same for each setting whose mechanism finds its price by trials."""
    needs = {
        label: getattr(mechanism, "_stages_to_settle", 0) * math.isqrt(response_stages(mechanism))
        for label, mechanism in settings.items()
    }
    spare = warmup + _TOLERATED * (stages - warmup)
    return {label: needed for label, needed in needs.items() if needed > spare}


def training_notes(bidders: Iterable[Bidder]) -> list[str]:
    """A note for each bidder whose policy was trained in an earlier market."""
    return [
        f"Bidder {bidder.name!r} starts from {counted(bidder.policy._experience, 'stage')} of "
        "earlier training, which the stored scenario doesn't hold."
        for bidder in bidders
        if isinstance(bidder.policy, SettlingPolicy) and bidder.policy._experience
    ]


def on_bounds(
    bidders: Sequence[Bidder], mechanism: Mechanism, warmup: int, factors: Floats
) -> list[tuple[str, float]]:
    """Each settled bidder whose factor ends on a bound, with the bound.

    `factors` is what `bidders` played, of shape (replications, stages, bidders).
    """
    found = []
    for column, bidder in enumerate(bidders):
        if isinstance(bidder.policy, SettlingPolicy):
            kept = _summarised(bidder, warmup, factors.shape[1])
            settled = _settled_after(bidder, response_stages(mechanism))
            ending = factors[:, max(settled, kept.stop - math.ceil(len(kept) / 4)) : kept.stop]
            made = ending[..., column][~np.isnan(ending[..., column])]
            for bound in bidder.policy._bounds(mechanism) if made.size else ():
                if np.isclose(made, bound, rtol=1e-6, atol=1e-5).mean() >= _ON_BOUND:
                    found.append((bidder.name, bound))
    return found


def learner_doubts(
    bidders: Sequence[Bidder], settings: Mapping[str, Mechanism], warmup: int, factors: Floats
) -> list[str]:
    """At most two sentences: on learners that haven't settled, and on those that end on a bound.

    `factors` is what `bidders` played, of shape (settings, replications, stages, bidders).
    """
    needs = unsettled(bidders, settings.values(), warmup, factors.shape[2])
    needs |= unsettled_sellers(settings, warmup, factors.shape[2])
    sentences = [_too_early(needs, warmup)] if needs else []
    bounded: dict[float, list[tuple[str, str]]] = {}
    for (label, mechanism), played in zip(settings.items(), factors, strict=True):
        for name, bound in on_bounds(bidders, mechanism, warmup, played):
            bounded.setdefault(bound, []).append((name, label))
    ends = [
        f"{_some(name for name, _ in places)} at {bound:g}"
        + f" under {_some(label for _, label in places)}" * (len(settings) > 1)
        for bound, places in bounded.items()
    ]
    if ends:
        sentences.append(
            f"A factor ends on its bound ({'; '.join(ends)}), "
            "so a wider range may change the figures."
        )
    return sentences


def _summarised(bidder: Bidder, warmup: int, stages: int) -> range:
    """Its stages after the warm-up, counted from 0."""
    return range(max(warmup, bidder.enters - 1), min(stages, (bidder.leaves or stages + 1) - 1))


def _settled_after(bidder: Bidder, lag: int) -> int:
    policy = bidder.policy
    if not isinstance(policy, SettlingPolicy):
        return 0
    return bidder.enters - 1 + policy.stages_to_settle(lag) - policy._experience


def _too_early(needs: dict[str, int], warmup: int) -> str:
    most = max(needs.values())
    rounded = most if most < 20 else 10 * math.ceil(most / 10)
    has, it = ("has", "it needs") if len(needs) == 1 else ("have", "they need")
    # The stages needed allow for a best factor at the far end of the range.
    state = f"{has} not settled" if most > 3 * warmup else "may not have settled"
    return (
        f"{_some(list(needs))} {state}, so the figures include learning: {it} a warmup "
        f"of about {counted(rounded, 'stage')}, not {warmup:,}."
    )


def _some(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return " and ".join(map(shown, distinct)) if len(distinct) < 3 else listed(distinct, most=2)
