"""Random streams that start afresh on every use, so that all choices meet the same draws."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

# Gives the generator for a purpose.
Stream: TypeAlias = Callable[[str], np.random.Generator]


class Rewinding:
    """`stream`, with each generator made once and rewound: quicker than making it anew."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._starts: dict[str, tuple[np.random.Generator, Any]] = {}

    @classmethod
    def seeded_by(cls, rng: np.random.Generator, purposes: Sequence[str]) -> "Rewinding":
        """A new stream for each of these purposes."""
        seeds = dict(zip(purposes, rng.integers(2**63, size=len(purposes)), strict=True))
        return cls(lambda use: np.random.Generator(np.random.SFC64(seeds[use])))

    def __call__(self, purpose: str) -> np.random.Generator:
        if purpose not in self._starts:
            rng = self._stream(purpose)
            self._starts[purpose] = rng, rng.bit_generator.state
        rng, start = self._starts[purpose]
        rng.bit_generator.state = start
        return rng
