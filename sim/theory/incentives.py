"""The IC metric of a bidder in a truthful market, at a finite alpha and in the limit."""

import numpy as np

from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.sim.theory.play import SteadyPlay


def ic_metric(play: SteadyPlay, bidder: int, alpha: float) -> float:
    """1 plus the slope of its stage-2 utility in its stage-1 factor, over the value it wins."""
    moves = play.moves(None, bidder)
    up, down = moves.utility(1.0, moves.prices([1 + alpha, 1 - alpha]))
    return float(1 + (up - down) / (2 * alpha * _stake(play, bidder)))


def sensitivity(play: SteadyPlay, bidder: int) -> float:
    """The slope of the price in the bidder's factor: eta for clearing and DP-RCP, zeta for sRCP."""
    return play.moves(None, bidder).sensitivity()


def ic_limit(play: SteadyPlay, bidder: int) -> float:
    """The metric as alpha goes to 0: in closed form if there is one, or else numerically."""
    moves = play.moves(None, bidder)
    try:
        slope = moves.sensitivity()
    except NoExactValue:
        near, nearer = (ic_metric(play, bidder, alpha) for alpha in (4e-5, 2e-5))
        if abs(near - nearer) > 5e-5:
            raise NoExactValue("the IC metric has no limit") from None
        return nearer
    exposure = slope and moves.contest(moves.group, np.array(moves.current[:, :1])).exposure()
    return 1 - slope * exposure / _stake(play, bidder)


def _stake(play: SteadyPlay, bidder: int) -> float:
    if not (stake := float(play.stakes[bidder])) > 1e-9 * play.scale:
        raise NoExactValue("a bidder practically never wins, so it has no IC metric")
    return stake
