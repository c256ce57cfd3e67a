"""How often the intervals of `tradeoff` cover the exact values: python benchmarks/intervals.py"""

from dataclasses import replace

import pandas as pd

from rcpsim.scenarios import load_scenario
from rcpsim.sim import tradeoff

SEEDS = range(100, 120)


def errors(auctions):
    """A row for each seed and each of the paper's 144 settings."""
    papers = [load_scenario(name) for name in ("paper-one-bidder", "paper-two-bidders")]
    runs = [
        tradeoff(replace(paper, auctions=auctions), seed=seed).summary.assign(paper=at)
        for at, paper in enumerate(papers)
        for seed in SEEDS
    ]
    return pd.concat(runs, ignore_index=True)


def main():
    print("| K | figure | covered | leaving out constants | RMS error | RMS bias | largest bias |")
    print("|---|---|---|---|---|---|---|")
    for auctions in (50, 500, 5000):
        rows = errors(auctions)
        for figure, name in (("revenue_share", "share"), ("worst_ic", "IC")):
            error, width = rows[figure] - rows[f"{figure}_exact"], rows[f"{figure}_ci"]
            covered = error.abs() <= width + 1e-9
            bias = error.groupby([rows["paper"], rows["mechanism"]]).mean()
            paper, setting = bias.abs().idxmax()
            print(
                f"| {auctions:,} | {name} | {covered.mean():.1%} | {covered[width > 0].mean():.1%} "
                f"| {(error**2).mean() ** 0.5:.4f} | {(bias**2).mean() ** 0.5:.4f} "
                f"| {bias[paper, setting]:+.3f} (n = {paper + 1}, {setting}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()
