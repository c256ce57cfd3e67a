"""The workers of a Dask cluster, each checked before it is given work."""

import math
import time
from typing import Any

from rcpsim.mechanisms import InputError

_FIRST_WORKER_SECONDS = 120
_NEXT_WORKER_SECONDS = 30  # Enough for Dask's nanny to restart one.
_ANSWER_SECONDS = 60
_ASK_EVERY = 0.5
_PACKAGES = ("rcpsim", "numpy", "scipy")


class Roster:
    """Knows which workers would give this process's numbers, and refuses any that wouldn't.

    It asks through Dask's own `versions` call. Code sent to another Python can crash it.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._checked: set[str] = set()
        self._threads: dict[str, int] = {}
        self._asked = -math.inf

    def threads(self) -> dict[str, int]:
        """The threads of each checked worker that is there. It waits a while if there is none."""
        if time.monotonic() < self._asked + _ASK_EVERY:
            return self._threads
        patience = _NEXT_WORKER_SECONDS if self._checked else _FIRST_WORKER_SECONDS
        deadline = time.monotonic() + patience
        while not (threads := self._present()):
            if time.monotonic() > deadline:
                state = "the last worker has gone" if self._checked else "no worker has joined"
                raise InputError(f"{state}. Start one: dask worker {self._address}")
            time.sleep(_ASK_EVERY)
        self._threads, self._asked = threads, time.monotonic()
        return threads

    def _present(self) -> dict[str, int]:
        threads = self._ask("ncores")
        if new := sorted(threads.keys() - self._checked):
            from distributed.versions import get_versions

            ours = _software(get_versions(packages=_PACKAGES))
            _check("the scheduler", _software(self._ask("versions"))[:1], ours[:1])
            question = {"op": "versions", "packages": _PACKAGES}
            # One that gives no answer gets no work, and is asked again.
            answers = self._ask("broadcast", msg=question, workers=new, on_error="ignore")
            for worker, answer in answers.items():
                _check(f"the worker at {worker}", _software(answer), ours)
                self._checked.add(worker)
        return {worker: count for worker, count in threads.items() if worker in self._checked}

    def _ask(self, question: str, **given: Any) -> dict[str, Any]:
        if self._client.status != "running":
            raise ConnectionError
        call = getattr(self._client.scheduler, question)
        return dict(self._client.sync(call, callback_timeout=_ANSWER_SECONDS, **given))


def _software(versions: dict[str, Any]) -> list[str]:
    found = versions["packages"]
    python = "Python " + ".".join(found["python"].split(".")[:2])
    return [python, *(f"{p} {found[p]}" if found.get(p) else f"no {p}" for p in _PACKAGES)]


def _check(who: str, theirs: list[str], ours: list[str]) -> None:
    if unlike := [pair for pair in zip(theirs, ours, strict=True) if pair[0] != pair[1]]:
        there, here = map(", ".join, zip(*unlike, strict=True))
        raise InputError(f"{who} has {there}, but this has {here}. Install the same versions")
