from .bidlog import BidLog as BidLog
from .options import LogFormat as LogFormat
from .reader import read_log as read_log
