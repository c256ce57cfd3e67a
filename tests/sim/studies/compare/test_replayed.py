import pandas as pd
import pytest

from rcpsim.agents import Bidder
from rcpsim.mechanisms import Clearing
from rcpsim.scenarios import Items, Scenario
from rcpsim.sim import compare


@pytest.mark.slow
def test_a_replayed_log_is_solved_for_its_named_bidder_alone(root):
    file = root / "tests/cases/logs/common-item-value.csv"
    name = pd.read_csv(file)["bidder"][0]
    scenario = Scenario([Bidder(name)], [Clearing(2.5)], items=Items(file=file), replications=3)
    result = compare(scenario, jobs=1)
    none = result.summary.set_index("kind").loc["no-reserve"]
    assert none["truthful_revenue"] == pytest.approx(32.38, abs=2 * none["truthful_revenue_ci"])
    assert (result.summary["ranked_by"] == "finite").all()
    own = result.bidder_summary
    assert (own["equilibrium_factor"][own["bidder"] != name].fillna(1) == 1).all()
    assert (
        own["best_response"][(own["bidder"] == name) & (own["mechanism"] == "no-reserve")].item()
        == 1
    )
