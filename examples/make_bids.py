"""Write bids.csv, a synthetic log of ad auctions: python examples/make_bids.py [FILE]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

# For each ad unit: its auctions, and each bidder's chance of taking part and median bid.
UNITS = {
    # One buyer dominates, so a reserve earns much, and that buyer can pull it down.
    "video": (600, {"acme": (0.9, 9.0), "birch": (0.4, 5.0), "cobalt": (0.3, 4.0)}),
    # Several buyers of a size, none of whom moves the price much.
    "banner": (500, dict.fromkeys(["acme", "birch", "cobalt", "dune", "elm", "fig"], (0.35, 2.0))),
    # Too few auctions to tell anything.
    "audio": (20, {"birch": (0.8, 4.0), "dune": (0.7, 3.0)}),
}


def make_bids(seed: int = 1) -> pd.DataFrame:
    """A row for each bid. An auction that nobody entered leaves no row, as in most exports."""
    rng = np.random.default_rng(seed)
    units = rng.permutation([unit for unit, (count, _) in UNITS.items() for _ in range(count)])
    rows = [
        (f"A{auction:04}", unit, bidder, rng.lognormal(np.log(median), 0.4))
        for auction, unit in enumerate(units, start=1)
        for bidder, (chance, median) in UNITS[unit][1].items()
        if rng.random() < chance
    ]
    return pd.DataFrame(rows, columns=["auction", "unit", "bidder", "bid"])


if __name__ == "__main__":
    file = sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("bids.csv")
    make_bids().to_csv(file, index=False, float_format="%.2f", lineterminator="\n")
