from .files.reading import load_scenario as load_scenario
from .items import Items as Items
from .logs.values import LogValues as LogValues
from .scenario import Scenario as Scenario
