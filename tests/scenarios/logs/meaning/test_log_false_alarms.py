"""Clean logs, in many shapes, are read as they are and raise no doubt."""

import numpy as np
import pandas as pd
import pytest

from rcpsim.scenarios.logs import read_log


def harmless_columns(log, rng):
    """Columns of the auction, of the bidder and of the bid that say nothing against the bids."""
    size, seat = len(log), pd.factorize(log.bidder)[0]
    start = pd.Timestamp("2031-03-01 23:50") + pd.to_timedelta(
        log.auction * rng.choice([1, 40, 4000]), "s"
    )
    return {
        "date": start.dt.strftime("%d/%m/%Y"),
        "timestamp": start + pd.to_timedelta(rng.integers(0, 900, size), "ms"),
        "submitted": (start + pd.to_timedelta(rng.integers(0, 5, size), "D")).dt.strftime(
            "%Y-%m-%d"
        ),
        "site": log.auction % 3,
        "country": np.array(["DE", "FR", "US"])[log.auction % 3],
        "state": np.array(["Ohio", "Utah"])[log.auction % 2],
        "placement_id": seat * 11,
        "buyer_region": np.array(["north", "south"])[seat % 2],
        "size": rng.choice(["300x250", "728x90"], size),
        "colour": rng.choice(["red", "green", "blue"], size),
        "mobile": rng.integers(2, size=size),
        "latency_ms": rng.integers(20, 300, size),
        "bid_id": rng.permutation(size),
        "won": log.won,
        "status": np.where(log.won, "won", "lost"),
        "paid": log.second * log.won,
        "currency": "USD",
        "value": log.bid * 1.1,
    }


def clean_log(market, seed):
    rng = np.random.default_rng(seed)
    bidders = [f"b{i}" for i in range(rng.choice([2, 5, 40]))]
    log = market(rng.choice([4, 12, 50, 400]), seed, rng.choice([1, 3]) / len(bidders), bidders)
    money = ["bid", "top", "second"]
    log[money] = (log[money] ** rng.choice([1, 3]) * rng.choice([3, 100])).round(rng.choice([0, 2]))
    extra = harmless_columns(log, rng)
    chosen = {name: extra[name] for name in extra if rng.random() < 0.3}
    frame = log[["auction", "bidder", "bid"]].assign(**chosen)
    form = rng.choice(["{}", "A{:05}", "lot {}", "19000000000000{:05}"])
    frame["auction"] = frame.auction.map(form.format)
    keys = [
        log.auction,
        log.bidder,
        log.bid,
        rng.random(len(log)),
        log.groupby("auction").cumcount(),
    ]
    return log, frame.iloc[np.argsort(np.asarray(keys[rng.integers(5)]), kind="stable")]


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 400), marks=pytest.mark.slow)])
def test_clean_logs_raise_no_alarm(market, triple, seeds):
    for seed in seeds:
        true, frame = clean_log(market, seed)
        read = read_log(frame)
        assert (triple(read), read.doubts) == (triple(true), ()), seed
