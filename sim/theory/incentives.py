"""The IC metric of a bidder in a truthful market, at a finite alpha and in the limit."""

from rcpsim.mechanisms import Mechanism
from rcpsim.mechanisms.large_sample import NoExactValue, ReserveLaw
from rcpsim.mechanisms.posting import reserve_law
from rcpsim.sim.theory import outcomes
from rcpsim.sim.theory.market import Market
from rcpsim.sim.theory.prices import Prices


def ic_metric(market: Market, mechanism: Mechanism, bidder: int, alpha: float) -> float:
    """1 plus the slope of its stage-2 utility in its stage-1 factor, over the value it wins."""
    up, down = (
        reserve_law(mechanism, Prices(market.with_deviation(bidder, 1 + step)))
        for step in (alpha, -alpha)
    )
    change = outcomes.utility(market, bidder, up) - outcomes.utility(market, bidder, down)
    return 1 + change / (2 * alpha * _stake(market, bidder))


def sensitivity(market: Market, mechanism: Mechanism, bidder: int) -> float:
    """The slope of the price in the bidder's factor: eta for clearing and DP-RCP, zeta for sRCP."""
    reserve_law(mechanism, Prices(market))  # It refuses a plug-in, whose form would be inherited.
    return mechanism._sensitivity(Prices(market), bidder)


def ic_limit(market: Market, mechanism: Mechanism, bidder: int) -> float:
    """The metric as alpha goes to 0: in closed form if there is one, or else numerically."""
    reserve = reserve_law(mechanism, Prices(market))
    try:
        slope = sensitivity(market, mechanism, bidder)
    except NoExactValue:
        near, nearer = (ic_metric(market, mechanism, bidder, alpha) for alpha in (4e-5, 2e-5))
        if abs(near - nearer) > 5e-5:
            raise NoExactValue("the IC metric has no limit") from None
        return nearer
    return 1 - slope * outcomes.exposure(market, bidder, reserve) / _stake(market, bidder)


def _stake(market: Market, bidder: int) -> float:
    stake = outcomes.value_won(market, bidder, ReserveLaw(0.0))
    if not stake > 1e-9 * market.scale:
        raise NoExactValue("a bidder practically never wins, so it has no IC metric")
    return stake
