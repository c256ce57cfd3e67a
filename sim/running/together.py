"""Doing the work of several studies as one, so that it spreads and resumes across all of them.

A study is run until it asks for work that isn't done, and is broken off there. What all of them
asked for is done together, and they are run again. So a study does little outside its work.
"""

import bisect
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from rcpsim.mechanisms.support.errors import located
from rcpsim.sim.running.checkpoints import Arrays
from rcpsim.sim.running.runner import Runner
from rcpsim.sim.running.work import Work

R = TypeVar("R")


def together(studies: Mapping[str, Callable[[Runner], R]], runner: Runner) -> list[R]:
    """The result of each study. They are given by what errors should call them."""
    answers: dict[str, list[list[Arrays]]] = {name: [] for name in studies}
    results: dict[str, R] = {}
    uses: Counter[str] = Counter()
    while len(results) < len(studies):
        phases: dict[str, dict[str, Work]] = {}
        for name in [name for name in studies if name not in results]:
            try:
                with located(name):
                    results[name] = studies[name](_Replaying(answers=iter(answers[name])))
                del answers[name]
            except _Wanted as wanted:
                phases.setdefault(wanted.work.phase, {})[name] = wanted.work
        for phase, works in phases.items():
            uses[phase] += 1  # A phase names checkpoints, so each use needs its own name.
            units = iter(runner.map(_joined(phase + f" {uses[phase]}" * (uses[phase] > 1), works)))
            for name, work in works.items():
                answers[name].append(list(itertools.islice(units, work.count)))
    return [results[name] for name in studies]


class _Wanted(BaseException):
    def __init__(self, work: Work) -> None:
        self.work = work


@dataclass(frozen=True, kw_only=True)
class _Replaying(Runner):
    answers: Iterator[list[Arrays]] = field(repr=False)

    def map(self, work: Work) -> list[Arrays]:
        if (units := next(self.answers, None)) is None:
            raise _Wanted(work)
        # Copies, since a study may change what it gets, and will get it again.
        return [{name: array.copy() for name, array in unit.items()} for unit in units]


def _joined(phase: str, works: Mapping[str, Work]) -> Work:
    starts = [0, *itertools.accumulate(work.count for work in works.values())]
    return Work(
        phase,
        partial(_do, starts, [(name, work.do) for name, work in works.items()]),
        starts[-1],
        sum(work.count * work.seconds for work in works.values()) / max(starts[-1], 1),
        max(work.memory for work in works.values()),
        list({cls for work in works.values() for cls in work.classes}),
    )


def _do(
    starts: Sequence[int], parts: Sequence[tuple[str, Callable[[int], Arrays]]], unit: int
) -> Arrays:
    at = bisect.bisect_right(starts, unit) - 1
    name, do = parts[at]
    with located(name):
        return do(unit - starts[at])
