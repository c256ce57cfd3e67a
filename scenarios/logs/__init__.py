"""Bid logs: read an export of past bids, however it was saved."""

from rcpsim.scenarios.logs.bidlog import BidLog
from rcpsim.scenarios.logs.options import LogFormat
from rcpsim.scenarios.logs.reader import read_log

__all__ = ["BidLog", "LogFormat", "read_log"]
