"""Quadrature weights that carry the waveform (Filon's method).

Within a substep G changes slowly while the waveform swings, but the waveform is known beforehand. So
the integrator evaluates G at three stages (start, middle, end), and these weights integrate the
polynomial through them against the waveform. The cost of a step does not depend on the carrier.

A weight is a pack of four pairs: the integral that gives impulse, then the one that gives displacement. The first
three are for the places that the integrator moves to: the middle, the predicted end and the end. The last stage of a
substep is also the first of the next. So its weights have their own part of the end in the fourth pair, and the next
substep's first three before that.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.formula import aligned

SUBSTEPS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 64, 128, 256, 512])  # of a hold, at each level
SAMPLES_A_BLOCK = 4
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_MOST_PRODUCTS = 2**23  # samples of products of waves that are held at once


class Moments(NamedTuple):
    """Waves are numbered `2 · carrier + (0 for sin, 1 for cos)`, with time zero at the substep's start.

    Attributes:
        terms: (terms, 2) the pairs of waves, k's then j's, whose product exerts a wrench.
        pair: (..., terms, 8) weights of those products.
        single: (..., waves, 8) weights of each wave alone, for a steady field.
    """

    terms: Array
    pair: Array
    single: Array


def _terms(carriers: tuple[float, ...], resolved: bool) -> Array:
    count = 2 * len(carriers)
    return np.array([(a, b) for a in range(count) for b in (range(count) if resolved else (a,))])


def _integrals(
    carriers: tuple[float, ...], resolved: bool, span: float, stages: int, end: float, start: float = 0.0
) -> tuple[Array, Array]:
    """Both integrals of each stage's polynomial against the terms (stages, terms, 2), and against the waves alone.

    They run to the share `end` of a substep of `span` [s] that begins at `start` [s], with so many `stages` known.
    """
    terms = _terms(carriers, resolved)
    panels = 1 + int(max(carriers) * span / 4) * resolved
    x = end * ((np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).ravel()
    lagrange = ([np.ones_like(x)], [1 - 2 * x, 2 * x], [(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)])
    impulse = np.array(lagrange[stages - 1]) * np.tile(_WEIGHTS, panels) * end * span / (2 * panels)
    both = np.stack([impulse, impulse * (end - x) * span], axis=-1)
    if not resolved:
        return 0.5 * both.sum(axis=1, keepdims=True), np.zeros((stages, 1, 2))
    phase = np.outer(carriers, start + x * span)
    waves = np.stack([np.sin(phase), np.cos(phase)], axis=1).reshape(-1, len(x))
    groups = np.array_split(terms, 1 + len(terms) * len(x) // _MOST_PRODUCTS)
    return np.concatenate([(waves[each[:, 0]] * waves[each[:, 1]]) @ both for each in groups], axis=1), waves @ both


def sample_shares(parts: int) -> Array:
    """(levels, parts − 1) how far into its substep each of the samples inside a hold lies, from above 0 to 1."""
    return ((np.outer(SUBSTEPS, np.arange(1, parts)) - 1) % parts + 1) / parts


@functools.lru_cache(maxsize=64)
def moments(carriers: tuple[float, ...], hold: float, resolved: bool, parts: int = 1) -> Moments:
    """For a `hold` [s] and `carriers` [rad/s]; unless `resolved`, for the waves' means alone.

    The leading axes are (level, stage, block). Block 0 is the integrator's own. Each further one has a pair for each of
    four samples in turn, from the start of the sample's substep.
    """
    terms = _terms(carriers, resolved)
    shape = len(SUBSTEPS), 3, 1 + math.ceil((parts - 1) / SAMPLES_A_BLOCK)
    found = Moments(terms, *(aligned(np.zeros((*shape, count, 8))) for count in (len(terms), 2 * len(carriers))))
    for level, (count, shares) in enumerate(zip(SUBSTEPS, sample_shares(parts), strict=True)):
        of_substep = functools.partial(_integrals, carriers, resolved, hold / count)
        for place, end in enumerate((0.5, 1.0, 1.0)):
            slot = np.s_[2 * place : 2 * place + 2]
            following = of_substep(place + 1, end, start=hold / count)
            for weights, now, then in zip(found[1:], of_substep(place + 1, end), following, strict=True):
                weights[level, : min(place + 1, 2), 0, :, slot] = now[:2]
                weights[level, 2, 0, :, slot] = then[0]
                if place == 2:
                    weights[level, 2, 0, :, 6:] = now[2]
        for sample, share in enumerate(shares):
            block, place = divmod(sample, SAMPLES_A_BLOCK)
            for weights, own in zip(found[1:], of_substep(3, share), strict=True):
                weights[level, :, 1 + block, :, 2 * place : 2 * place + 2] = own
    return found
