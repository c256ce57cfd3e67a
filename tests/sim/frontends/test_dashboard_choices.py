import math
from dataclasses import replace

from rcpsim.agents import Bidder, Shade, Uniform
from rcpsim.mechanisms import SRCP, Fixed
from rcpsim.scenarios import Scenario
from rcpsim.sim import AuctionMarket
from rcpsim.sim.frontends.dashboard.choices import Choices, Menu

MENU = Menu(Scenario([Bidder("b", Uniform(0, 2000), count=2)], [Fixed(500)], auctions=20))


def test_the_choices_make_the_market():
    made = MENU.scenario_for(Choices("srcp", 1.5, math.inf, "shade", 0.6))
    assert (made.mechanisms, made.bidders[0].policy) == ((SRCP(1.5, math.inf),), Shade(0.6))
    assert MENU.scenario_for(Choices("scenario: fixed price=500", 0, 1)) == MENU.scenario
    assert MENU.epsilons[0] == 0.1 / 1000


def test_every_choice_on_offer_can_be_played():
    first = MENU.first()
    offers = [replace(first, mechanism=name) for name in MENU.mechanisms]
    offers += [replace(first, policy=name, lam=MENU.most_lambda) for name in MENU.policies]
    for choices in offers:
        market = AuctionMarket(MENU.scenario_for(choices))
        market.step()
        assert market.record.welfare > 0
