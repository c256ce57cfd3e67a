"""What to simulate: scenarios as objects and as files, and bid logs."""

from rcpsim.scenarios.files import load_scenario
from rcpsim.scenarios.log_values import LogValues
from rcpsim.scenarios.scenario import Scenario

__all__ = ["LogValues", "Scenario", "load_scenario"]
