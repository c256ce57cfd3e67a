"""Random streams: one for each replication, owner and purpose, all from one seed."""

import hashlib
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Streams:
    """The generators of one owner in one replication: a bidder by name, or "" for the seller.

    No stream depends on the mechanism, the other bidders or the process. So all mechanisms meet
    the same values, and the order and place of the work change nothing.
    """

    seed: int
    replication: int
    owner: str = ""

    def __call__(self, purpose: str) -> np.random.Generator:
        """A new generator, at the start of the stream for `purpose`."""
        digest = hashlib.blake2b(f"{purpose}\0{self.owner}".encode(), digest_size=16).digest()
        key = (self.replication, int.from_bytes(digest))
        # SFC64 draws normals a quarter faster than NumPy's default generator.
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key))
        )
