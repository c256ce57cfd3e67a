"""What could mislead a reader of a run: doubts go in the verdict, and notes above it."""

from rcpsim.agents import Shade, TargetReturn, Truthful
from rcpsim.agents.bidder import is_crowd, members
from rcpsim.agents.policies.settling import learner_doubts, training_notes
from rcpsim.mechanisms.support.wording import listed
from rcpsim.scenarios import Scenario
from rcpsim.scenarios.items import CROWD
from rcpsim.scenarios.log_notes import log_doubts, log_notes
from rcpsim.sim.market.playing import Played
from rcpsim.sim.theory.tails import tail_warning


def run_doubts(scenario: Scenario, played: Played) -> list[str]:
    """Sentences on what could change the answer, the gravest first."""
    factors = played.bidders["factor"]
    auctions = scenario.auctions * scenario.replications * (scenario.stages - scenario.warmup)
    return [
        *_truthful_at_first_price(scenario, played),
        *learner_doubts(scenario.members, scenario.settings, scenario.warmup, factors),
        *log_doubts(scenario),
        *filter(None, [tail_warning(scenario.members, scenario.items, auctions)]),
    ]


def _truthful_at_first_price(scenario: Scenario, played: Played) -> list[str]:
    first = [mechanism._market_rules.pricing == "first" for mechanism in scenario.mechanisms]
    if not any(first):
        return []
    # Whatever its policy, a bidder that pays all that it wins, or more, has not shaded.
    spend, utility = (
        played.bidders[name][first, :, scenario.warmup :].sum(axis=(1, 2))
        for name in ("spend", "utility")
    )
    gainless = ((spend > 0) & (utility <= 1e-9 * spend)).any(axis=0)
    found = {bidder.name for bidder, lost in zip(scenario.members, gainless, strict=True) if lost}
    truthful = [
        b.name
        for b in scenario.bidders
        if (type(b.policy) in (Truthful, Shade) and getattr(b.policy, "factor", 1) >= 1)
        # One that pursues a target return has no wish to keep anything.
        or (not isinstance(b.policy, TargetReturn) and any(m.name in found for m in members(b)))
    ]
    truthful += [CROWD] * any(map(is_crowd, scenario.members))
    if not truthful:
        return []
    return [
        f"Truthful bids ({listed(truthful, most=2)}) overstate first-price revenue, since real "
        "bidders shade: use the policy equilibrium or landscape."
    ]


def run_notes(scenario: Scenario) -> list[str]:
    """How logs were read, and what never came into play."""
    return [*log_notes(scenario), *training_notes(scenario.members)] + [
        f"Bidder {bidder.name!r} has a change at stage {max(changes)}, after the last stage."
        for bidder in scenario.bidders
        if max(changes := [bidder.enters, *bidder.scale]) > scenario.stages
    ]
