"""Quadrature weights that carry the waveform (Filon's method).

Within a substep G changes slowly while the waveform swings, but the waveform is known beforehand. So
the integrator evaluates G at three stages (start, middle, end), and these weights integrate the
polynomial through them against the waveform. The cost of a step does not depend on the carrier.

A weight is a pack. For each of the three places that the integrator moves to (the middle, the
predicted end, the end) it holds the integral that gives impulse, then the one that gives displacement.
"""

import functools
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import aligned

LEVELS = 10  # a hold is cut into 2**level substeps
_MOST_PRODUCTS = 2**23  # samples of products of waves that are held at once


class Moments(NamedTuple):
    """Waves are numbered `2 · carrier + (0 for sin, 1 for cos)`, with time zero at the substep's start.

    Attributes:
        terms: (terms, 2) the pairs of waves, k's then j's, whose product exerts a wrench.
        pair: (level, stage, terms, 8) weights of those products.
        single: (level, stage, waves, 8) weights of each wave alone, for a steady field.
    """

    terms: Array
    pair: Array
    single: Array


@functools.lru_cache(maxsize=64)
def moments(carriers: tuple[float, ...], duration: float, resolved: bool) -> Moments:
    """Weights for `duration` [s] and `carriers` [rad/s]; unless `resolved`, for the waves' means alone."""
    count = 2 * len(carriers)
    terms = np.array([(a, b) for a in range(count) for b in (range(count) if resolved else (a,))])
    pair = np.zeros((LEVELS, 3, len(terms), 8))
    single = np.zeros((LEVELS, 3, count, 8))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    for level in range(LEVELS):
        span = duration / 2**level
        panels = 1 + int(max(carriers) * span / 4) * resolved
        unit = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
        for place, end in enumerate((0.5, 1.0, 1.0)):
            x = end * unit
            # Each place is reached with the polynomial through the stages known by then.
            lagrange = (
                [np.ones_like(x)],
                [1 - 2 * x, 2 * x],
                [(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)],
            )[place]
            impulse = np.array(lagrange) * np.tile(weights, panels) * end * span / (2 * panels)
            both = np.stack([impulse, impulse * (end - x) * span], axis=-1)
            slot = np.s_[level, : place + 1, :, 2 * place : 2 * place + 2]
            if resolved:
                phase = np.outer(carriers, x * span)
                waves = np.stack([np.sin(phase), np.cos(phase)], axis=1).reshape(count, -1)
                single[slot] = waves @ both
                size = max(_MOST_PRODUCTS // len(x), 1)
                for first in range(0, len(terms), size):
                    a, b = terms[first : first + size].T
                    pair[slot][:, first : first + size] = (waves[a] * waves[b]) @ both
            else:
                pair[slot] = 0.5 * both.sum(axis=1, keepdims=True)
    return Moments(terms, aligned(pair), aligned(single))
