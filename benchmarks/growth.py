"""Peak memory, and how time and memory grow. Each case runs in a new process (Linux or macOS)."""

import resource

from measuring import MECHANISMS, apart, line, market, resident_bytes, seconds

from rcpsim.sim import run


def _peak():
    return resident_bytes(resource.getrusage(resource.RUSAGE_SELF))


def _measure(kind, size):
    run(market(kind, 2, 100, stages=2, replications=2), jobs=1)
    idle = _peak()
    return seconds(lambda: run(market(kind, **size), jobs=1)), _peak() - idle


def _apart(kind, **size):
    return apart(_measure, kind, size)


def main():
    for kind in MECHANISMS:
        for bidders in (2, 100):
            size = {"bidders": bidders, "auctions": 10**8 // bidders}
            _, memory = _apart(kind, stages=3, replications=1, **size)
            work = f"peak memory, {kind}, 100 million bids from {bidders} bidders"
            line(work, memory / 1e8, "bytes a bid", 20 if kind == "srcp" else 10)

    base = {"bidders": 4, "auctions": 1000, "stages": 300, "replications": 10}
    rows = base["bidders"] * base["stages"] * base["replications"]
    time, memory = _apart("clearing", **base)
    for axis in ("stages", "replications", "bidders"):
        longer, more = _apart("clearing", **base | {axis: 10 * base[axis]})
        line(f"10 times the {axis}", longer / time, "times the time")
        line(
            f"10 times the {axis}", (more - memory) / (9 * rows), "bytes for each added result row"
        )
