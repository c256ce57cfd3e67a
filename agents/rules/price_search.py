"""The search for the price that a bidder does best to teach."""

from collections.abc import Callable

import numpy as np
import scipy

from rcpsim.agents.rules.programmes import Answer, slack
from rcpsim.agents.rules.solver import FINE, ROUGH, Effort, Plan, Problem
from rcpsim.mechanisms.large_sample import NoExactValue
from rcpsim.mechanisms.support.arrays import Floats, Ints

# The scan has this many even prices and atoms, and the zoom this many atoms.
_SCANNED, _SCANNED_ATOMS, _NEAR_ATOMS = 9, 6, 4
# It zooms in on this many peaks of the scan, of those within this part of the stake of the best.
_ZOOMS, _CLOSE = 3, 0.02
# A rival's price may be pushed to these multiples of the highest value.
_FAR = np.array([1.5, 4, 30, 1e3])


def best_plan(problem: Problem, effort: Effort) -> Plan | None:
    """The plan of most utility, if the price can be moved at all. May raise NoExactValue."""
    if problem.raising and (plan := _shutting_out(problem, effort)):
        return plan
    if problem.raising and problem.moved.sum() > 1:
        raise NoExactValue("a bidder moves the eager reserves of several unlike rivals at once")
    plans = (problem.plan(rough.price, effort, like=rough) for rough in _search(problem))
    return next(filter(None, plans), None)


def _shutting_out(problem: Problem, effort: Effort) -> Plan | None:
    """Bidding very high whenever it meets its reserve, if that shuts every rival out.

    The bids then cost nothing, and no rule can do better.
    """
    far = problem.table.amounts[-1] * _FAR
    each = [problem.auctions(p, np.where(problem.moved, p, problem.prices), effort) for p in far]
    bound = each[-1].utility(each[-1].respond())
    for price, auctions in zip(far, each, strict=True):
        shares, grid = auctions.respond(), auctions.table.amounts
        posted = len(shares) - bool(problem.law.skip_rate)
        for own, reserve in zip(shares[:posted], auctions.reserves[0], strict=False):
            met = grid >= reserve
            own[met] = own[met].max(initial=0.0) * (grid[met] <= price)
        steps, budgets, _ = problem.limits(grid, price)
        utility = auctions.utility(shares)
        teaches = steps @ (auctions.chances @ shares) <= budgets + 1e-9 * np.abs(steps).max(1)
        if teaches.all() and utility >= bound - 10 * effort.gap * problem.stake:
            return Plan(price, auctions, Answer(shares, utility, bound))
    return None


def _search(problem: Problem) -> list[Plan]:
    """Plans for a scan of prices and for a zoom around the best, the best first."""
    plans: list[Plan] = []

    def loss(price: float) -> float:
        like = min(plans, key=lambda plan: abs(plan.price - price), default=None)
        plan = problem.plan(float(price), ROUGH, like=like)
        plans.extend([plan] if plan else [])
        # The slope leads a search back from prices that can't be taught, and breaks ties.
        away = abs(price - problem.truthful_price)
        away /= away + problem.table.scale
        return 1e-9 * away - plan.answer.utility / problem.stake if plan else 1e3 + away

    scan = _scan(problem)
    losses = np.array([loss(price) for price in scan])
    beside = np.pad(losses, 1, constant_values=np.inf)
    peaks = np.flatnonzero(
        losses <= np.minimum(beside[:-2], beside[2:]).clip(max=losses.min() + _CLOSE)
    )
    for peak in scan[peaks[np.argsort(losses[peaks])[:_ZOOMS]]]:
        # The two sides of an atom count as one price.
        apart = scan[np.abs(scan - peak) > 1e-6 * max(peak, problem.table.scale)]
        low = apart[apart < peak].max() if (apart < peak).any() else peak
        high = apart[apart > peak].min() if (apart > peak).any() else peak
        if low < high:
            _zoom(problem, loss, low, high)
    most = max((plan.answer.utility for plan in plans), default=0.0) - 1e-9 * problem.stake
    return sorted(plans, key=lambda plan: -min(plan.answer.utility, most))


def _zoom(problem: Problem, loss: Callable[[float], float], low: float, high: float) -> None:
    found = scipy.optimize.minimize_scalar(
        loss, bounds=(low, high), method="bounded", options={"xatol": (high - low) / 50}
    )
    # Utility jumps at each atom, so a zoom may end beside the best price.
    atoms = _sides(problem, problem.table.atoms[_SCANNED_ATOMS:])
    atoms = atoms[(atoms > low) & (atoms < high)]
    for price in atoms[np.argsort(np.abs(atoms - found.x))[: 2 * _NEAR_ATOMS]]:
        loss(price)


def _scan(problem: Problem) -> Floats:
    """Prices from the truthful one to the farthest that may be taught, atoms among them."""
    table, start = problem.table, problem.truthful_price
    far = table.amounts[-1] * _FAR if problem.raising else np.zeros(1)
    amounts = np.union1d(problem.amounts(FINE), np.append(far, start))
    amounts = amounts[amounts >= start] if problem.raising else amounts[amounts <= start][::-1]
    if problem.condition.single:
        amounts = _within_reach(problem, amounts)
    places = np.linspace(0, amounts.size - 1, _SCANNED)
    marks = np.concatenate([far, _sides(problem, table.atoms[:_SCANNED_ATOMS])])
    marks = marks[np.isin(marks, amounts)]
    scan = np.union1d(amounts[places.round().astype(int)], marks)
    return scan if problem.raising else scan[::-1]


def _sides(problem: Problem, cells: Ints) -> Floats:
    return problem.table.amounts.take(np.append(cells, cells + 1))


def _within_reach(problem: Problem, amounts: Floats) -> Floats:
    """Those of the prices that can be taught, and then the farthest that can."""

    def spare(price: float) -> float:
        return slack(
            problem.limits(problem.grid(price, problem.prices, ROUGH), price), problem.table.present
        )

    near, far = 0, amounts.size
    while far - near > 1:
        middle = (near + far) // 2
        near, far = (middle, far) if spare(amounts[middle]) >= 0 else (near, middle)
    if far == amounts.size or spare(amounts[near]) <= 0:
        return amounts[:far]
    width = abs(amounts[far] - amounts[near])
    if width <= 1e-6 * max(amounts[near], problem.table.scale):
        return amounts[:far]
    edge = scipy.optimize.brentq(spare, amounts[near], amounts[far], xtol=1e-6 * width)
    return np.append(amounts[:far], edge + 1e-5 * (amounts[near] - amounts[far]))
