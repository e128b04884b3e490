"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood, 2014), one word of state a stream.

numba's own generator ignores seeding from Python and is shared by all lanes of a thread.
"""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import inline

# Each lane's streams. An episode's scenario and noise are split from EPISODES, so neither moves the other.
EPISODES, SCENARIO, BODY, NOISE = range(4)
STREAMS = 4

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)

_TAIL = 3.6541528853610088  # where the tail starts if 256 layers of equal area cover exp(−x²/2)


def _ziggurat() -> Array:
    """The right edges of the layers, from the bottom one, which stands for the tail too."""
    floor = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / floor, _TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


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
def normal(streams: Array) -> float:
    """A standard normal number from NOISE, by the ziggurat method (Marsaglia and Tsang, 2000)."""
    while True:
        bits = np.int64(word(streams, NOISE))
        layer = bits & 255
        x = float(bits >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        height = 0.5 - 0.5 * uniform(streams, NOISE)
        if layer == 0:
            # Beyond the last edge: propose from the tail of x·exp(−x²/2), and thin by 1/x.
            while True:
                far = math.sqrt(_TAIL * _TAIL - 2.0 * math.log(height))
                if (0.5 - 0.5 * uniform(streams, NOISE)) * far < _TAIL:
                    return math.copysign(far, x)
                height = 0.5 - 0.5 * uniform(streams, NOISE)
        if _HEIGHTS[layer] + height * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-0.5 * x * x):
            return x
