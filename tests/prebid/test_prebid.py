"""The real Prebid.js loads the floors files, and its own events are read back."""

import json
import subprocess
from pathlib import Path

import pytest

from rcpsim.scenarios.logs import LogFormat, read_log
from rcpsim.sim import fit
from rcpsim.sim.studies.fit.prebid import floors_file

pytestmark = pytest.mark.prebid

HERE = Path(__file__).parent
FLOORED, SKIPPED = 0.101, 0.099  # Draws on either side of a skip rate of 10%.


def unit(code, size=(300, 250), **bids):
    return {"code": code, "size": size, "bids": bids}


def visit(floors, units, draws=(FLOORED,), host="news.invalid"):
    """What bidders were told of each ad unit in each auction, and the auctionEnd events."""
    assert (HERE / "node_modules").is_dir(), "run make test-all, which installs Prebid.js"
    auctions = [{"draw": draw, "units": units} for draw in draws]
    page = {"url": f"https://{host}/story", "floors": floors, "auctions": auctions}
    done = subprocess.run(
        ["node", HERE / "page.mjs"], input=json.dumps(page), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    return result["told"], result["events"]


def floors_told(told):
    # Prebid.js drops a bad file silently, and then no floor comes from the fetch.
    assert {each["location"] for each in told.values()} == {"fetch"}
    return {code: each.get("floor") for code, each in told.items()}


def test_from_a_log_to_floors_and_back(root, tmp_path):
    file = tmp_path / "floors.json"
    log = root / "examples/prebid.jsonl.gz"
    result = fit(log, by="adUnitCode", pricing="first", prebid=file, jobs=1)
    price = result.summary.set_index("segment")["price"]["top"]
    units = [unit("top", alder=7, birch=0.5), unit("side", alder=0.01), unit("new")]
    (floored, skipped), events = visit(file.read_text(), units, (FLOORED, SKIPPED))
    assert floors_told(floored) == {"top": price, "side": None, "new": None}
    assert floors_told(skipped) == dict.fromkeys(["top", "side", "new"])

    (tmp_path / "events.json").write_text(json.dumps(events))
    bids = read_log(tmp_path / "events.json", LogFormat(pricing="first"))
    assert bids.floor.tolist() == [price, 0, 0, 0, 0, 0]
    found = sorted(zip(bids.auction.tolist(), bids.amounts.tolist(), strict=True))
    assert found == [(0, 7), (1, 0.01), (3, 0.5), (3, 7), (4, 0.01)]


def test_each_ad_unit_takes_its_nearest_rule():
    site = "www.news.invalid"
    rules = {
        (): 0.5,
        (site, "Top", "728x90"): 1.23451,
        (site, "Top"): 2,
        (site, "a|b"): 0.07,
        (site, "side"): 0,
    }
    text, _ = floors_file(["domain", "adUnitCode", "size"], rules, "EUR")
    units = [unit("TOP", (728, 90)), unit("top"), unit("a|b"), unit("side"), unit("new")]
    (told,), _ = visit(text, units, host=site)
    assert floors_told(told) == {"TOP": 1.2346, "top": 2, "a|b": 0.07, "side": None, "new": 0.5}


@pytest.mark.parametrize(("rules", "floor"), [({(): 1.5}, 1.5), ({}, None)])
def test_a_file_with_no_segments_loads(rules, floor):
    (told,), _ = visit(floors_file([], rules, "USD")[0], [unit("top")])
    assert floors_told(told) == {"top": floor}


def test_a_field_that_the_page_lacks_loses_the_file_as_the_warning_says():
    text, (warning,) = floors_file(["country"], {(): 1.5}, "USD")
    (told,), _ = visit(text, [unit("top")])
    assert (told["top"], "drops the whole" in warning) == ({"location": "noData"}, True)
