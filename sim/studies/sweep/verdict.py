"""The verdict of a sweep: the safest setting, where the winner changes, and the doubts."""

import itertools
import math

import pandas as pd

from rcpsim.mechanisms.support.wording import counted
from rcpsim.sim.reporting.display import number
from rcpsim.sim.studies.sweep.shares import TIE, Shares
from rcpsim.sim.studies.sweep.wording import some_variants


def verdict(rows: pd.DataFrame, revenue: str, doubts: list[str], *, in_a_row: bool) -> str:
    """From `revenue_rows`. `revenue` says which it is, and `in_a_row` that the markets lie along
    one key, in their order."""
    shares = Shares(rows)
    ranking = shares.ranking()
    if shares.share.isna().all(axis=None):
        return "No setting is ranked in any variant, so there is no verdict."
    winners = _winners(shares, ranking)
    if ranking["unranked"].iloc[0]:
        sentences = ["No setting is ranked in every market, so none has a worst share."]
    else:
        sentences = [_safest(shares, ranking, revenue)]
    if shares.share.shape[1] > 1 and len(ranking) > 1:
        sentences.append(_changes(shares, winners, in_a_row))
    if doubts := [*_doubts(rows, ranking, winners), *doubts]:
        sentences.append(f"But {'; '.join(doubts)}.")
    return " ".join(sentences)


def percent(share: float) -> str:
    """Rounded down, so that "at least" is true and only the best has 100%."""
    return f"{math.floor(1000 * (share + TIE)) / 10:.1f}%".replace("100.0", "100")


def _safest(shares: Shares, ranking: pd.DataFrame, revenue: str) -> str:
    name, best = ranking.index[0], ranking.iloc[0]
    earned, markets = shares.revenue.loc[name], shares.share.shape[1]
    if len(ranking) == 1 and markets > 1:
        ends = f"{number(earned.min())} ({earned.idxmin()}) to {number(earned.max())}"
        return f"The {revenue} of {name}, the only setting, runs from {ends} ({earned.idxmax()})."
    if markets == 1:
        claim = (
            f"Of all the variants' settings, {name} has the best {revenue}, {number(earned.max())}"
        )
    elif best["wins"] == markets:
        claim = f"{name} has the best {revenue} in each of {markets:,} markets"
    else:
        claim = (
            f"{name} has the highest worst share: at least {percent(best['share'])} of the best "
            f"{revenue} in each of {markets:,} markets"
        )
    rivals = ranking[1:].query("unranked == 0")
    for close, relation in (
        ((rivals["share"] - best["share"]).abs() <= TIE, "it ties with {}"),
        (rivals["high"] > best["low"] + TIE, "its lead over {} is too close to call"),
    ):
        if close.any():
            return f"{claim}, though {relation.format(_some(list(rivals.index[close])))}."
    if markets == 1 or rivals.empty:
        return f"{claim}."
    second, share = rivals.index[0], percent(rivals["share"].iloc[0])
    if best["wins"] == markets:
        return f"{claim}; the next, {second}, falls to {share} of that."
    return f"{claim}, against {share} for {second}."


def _winners(shares: Shares, ranking: pd.DataFrame) -> dict[str, str]:
    """The best setting of each market that has one. A tie is no change of winner."""
    winners: dict[str, str] = {}
    for market in shares.share:
        column = shares.share[market].reindex(ranking.index)
        if tied := list(column.index[column >= 1 - TIE]):
            last = next(reversed(winners.values()), "")
            winners[str(market)] = last if last in tied else tied[0]
    return winners


def _changes(shares: Shares, winners: dict[str, str], in_a_row: bool) -> str:
    won: dict[str, list[str]] = {}
    for market, name in winners.items():
        won.setdefault(name, []).append(market)
    steps = [(a, b) for a, b in itertools.pairwise(winners) if winners[a] != winners[b]]
    if not steps:
        text = "The winner never changes" + " where there is one" * (
            len(winners) < shares.share.shape[1]
        )
    elif in_a_row and len(steps) <= 3:
        turns = [f"to {winners[b]} between {a} and {b}" for a, b in steps]
        text = f"The winner changes from {winners[steps[0][0]]} {', then '.join(turns)}"
    else:
        most, *rest = sorted(won, key=lambda name: -len(won[name]))
        others = [f"{name} wins with {some_variants(won[name], 1)}" for name in rest[:2]]
        others += [f"{counted(len(rest) - 2, 'other')} elsewhere"] * (len(rest) > 2)
        text = f"{most} wins {counted(len(won[most]), 'market')}; {'; '.join(others)}"
    close = [market for market, name in winners.items() if shares.low[market][name] < 1 - TIE]
    return text + (f" (too close to call with {some_variants(close, 2)})." if close else ".")


def _doubts(rows: pd.DataFrame, ranking: pd.DataFrame, winners: dict[str, str]) -> list[str]:
    doubts = []
    if (unranked := ranking["unranked"] > 0).any() and not unranked.all():
        doubts.append(
            f"{_some(list(ranking.index[unranked]))} went unranked somewhere, and may do better"
        )
    if (rows.groupby("market")["ranked_by"].nunique() > 1).any():
        doubts.append("some variants are ranked by large-sample figures and others by finite ones")
    # The figures that the answer rests on: the safest setting's, and each market's best.
    used = (rows["setting"] == ranking.index[0]) | (rows["setting"] == rows["market"].map(winners))
    doubted = rows[used & (rows["doubt"] != "")]
    for doubt, own in list(doubted.groupby("doubt", sort=False))[:2]:
        markets = [market for market in own["market"].unique() if market]
        where = f" with {some_variants(markets, 1)}" * (0 < len(markets) < rows["market"].nunique())
        doubts.append(f"for {_some(list(own['setting'].unique()))}{where}, {_clause(str(doubt))}")
    if doubted["doubt"].nunique() > 2:
        doubts.append("the variants' own verdicts have more doubts")
    return doubts


def _clause(sentence: str) -> str:
    return (sentence if sentence[1:2].isupper() else sentence[0].lower() + sentence[1:]).rstrip(".")


def _some(names: list[str]) -> str:
    return names[0] + f" and {counted(len(names) - 1, 'other')}" * (len(names) > 1)
