"""The auction rule, noise and the reserve mechanisms. Arrays in, arrays out."""

from rcpsim.mechanisms.base import Mechanism
from rcpsim.mechanisms.baselines import Fixed, NoReserve, Quantile, RevenueMax
from rcpsim.mechanisms.bids import PastBids
from rcpsim.mechanisms.clearing import DPRCP, SRCP, Clearing
from rcpsim.mechanisms.errors import InputError

__all__ = [
    "DPRCP",
    "SRCP",
    "Clearing",
    "Fixed",
    "InputError",
    "Mechanism",
    "NoReserve",
    "PastBids",
    "Quantile",
    "RevenueMax",
]
