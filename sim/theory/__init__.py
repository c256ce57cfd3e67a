"""Large-sample theory: what the figures tend to as the auctions in a stage grow without bound."""

from rcpsim.sim.theory.guarantees import dp_rcp_loss_bound, srcp_loss_bound
from rcpsim.sim.theory.large_sample import LargeSample
from rcpsim.sim.theory.outcomes import Outcome

__all__ = ["LargeSample", "Outcome", "dp_rcp_loss_bound", "srcp_loss_bound"]
