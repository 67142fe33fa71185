"""Random numbers that belong to an entity, so that they stay the same when other entities enter or leave."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from quantfactor.arrays import Floats

Seed = int | np.random.SeedSequence | np.random.Generator

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def entity_seeds(entities: Iterable[str], seed: int) -> NDArray[np.uint64]:
    """One number per entity, from `seed` and its name alone."""
    hashes = (hashlib.blake2b(f"{seed}:{entity}".encode(), digest_size=8).digest() for entity in entities)
    return np.frombuffer(b"".join(hashes), dtype="<u8").astype(np.uint64)


def uniforms(seeds: NDArray[np.uint64], draws: range) -> Floats:
    """`draws` by entities, strictly between 0 and 1. Any draw can be made without those before it.

    Each entity has the stream of Steele, Lea and Flood's SplitMix generator that starts at its seed.
    """
    state = seeds + _GOLDEN * np.arange(draws.start + 1, draws.stop + 1, dtype=np.uint64)[:, None]
    state = (state ^ state >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> 27) * np.uint64(0x94D049BB133111EB)
    return np.asarray((((state ^ state >> 31) >> 12) + 0.5) / 2**52)
