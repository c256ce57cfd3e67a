"""The paper's two bounds on the revenue that noise costs, for Laplace noise and values in [0, 1].

`lipschitz` bounds the densities of the highest and the second value.
"""

import math

from rcpsim.mechanisms import InputError
from rcpsim.mechanisms.support.parameters import Count, NonNegative, PositiveOrInf, Share, checked


def dp_rcp_loss_bound(*, lipschitz: float, epsilon: float, delta: float) -> float:
    """With chance 1 - delta or more, a DP-RCP reserve loses at most this to the clearing price."""
    lipschitz = checked("lipschitz", lipschitz, NonNegative)
    epsilon = checked("epsilon", epsilon, PositiveOrInf)
    if not checked("delta", delta, Share):
        raise InputError("delta must be greater than 0, got 0")
    return (3 * lipschitz + 4) * math.log(1 / delta) / epsilon


def srcp_loss_bound(
    *, lipschitz: float, epsilon: float, mu: float, bidders: int, lam: float
) -> float:
    """The sRCP reserve, if it is above 0, loses at most this to the clearing price.

    1 / `mu` is a lower bound on the sum of the bid densities.
    """
    lipschitz, mu = checked("lipschitz", lipschitz, NonNegative), checked("mu", mu, NonNegative)
    epsilon = checked("epsilon", epsilon, PositiveOrInf)
    if checked("lam", lam, NonNegative) > checked("bidders", bidders, Count):
        raise InputError(f"lambda must lie in [0, {bidders}], the number of bidders, got {lam:g}")
    return (6 * lipschitz + 8) * math.sqrt(mu * max(bidders - lam, lam) / epsilon)
