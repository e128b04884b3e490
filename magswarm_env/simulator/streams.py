"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood, 2014), one word of state a stream.

numba's own generator ignores seeding from Python and is shared by all lanes of a thread.
"""

import math

import numpy as np

from magswarm_env._checks import Array
from magswarm_env._jit import inline

# Each lane's streams. An episode's scenario and noise are split from EPISODES, so neither moves the other.
EPISODES, SCENARIO, BODY, NOISE = range(4)
STREAMS = 4

_STEP, _FIRST, _SECOND = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def first_word(seed: int) -> np.uint64:
    """The state of EPISODES for a seed. Neighbouring seeds give unrelated streams."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


@inline
def word(streams: Array, which: int) -> np.uint64:
    streams[which] = z = streams[which] + _STEP
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inline
def uniform(streams: Array, which: int) -> float:
    """On [−1, 1)."""
    return float(np.int64(word(streams, which)) >> 11) * 2.0**-52


@inline
def normals(streams: Array) -> tuple[float, float]:
    """Two standard normal numbers from NOISE, by Marsaglia's polar method."""
    while True:
        a, b = uniform(streams, NOISE), uniform(streams, NOISE)
        square = a * a + b * b
        if 0.0 < square < 1.0:
            factor = math.sqrt(-2.0 * math.log(square) / square)
            return a * factor, b * factor
