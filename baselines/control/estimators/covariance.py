"""The two steps of a Kalman filter on its covariance, lane by lane, in an order that no batch changes."""

import math

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.kernels.jit import kernel, routine

OUTLIER = 5.0  # an innovation counts for this many standard deviations at most


@routine
def _multiply(left: Array, right: Array, out: Array) -> None:
    """`out = left @ right`, for a `left` of which much is zero."""
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = 0.0
        for k in range(len(right)):
            entry = left[row, k]
            if entry != 0.0:
                for column in range(out.shape[1]):
                    out[row, column] += entry * right[k, column]


@kernel
def _propagate(
    before: Array, free: Array, moved: Array, gained: Array, noise: Array, work: tuple[Array, ...], after: Array
) -> None:
    transition, cross, corner = work
    lanes, size, m = moved.shape
    for lane in range(lanes):
        new = after[lane]
        for k in range(size):
            for c in range(m):
                transition[c, k] = free[c, k] + moved[lane, k, c]
                transition[m + c, k] = free[m + c, k] + gained[lane, k, c]
        _multiply(transition, before[lane], new[: 2 * m])
        for k in range(size):
            for row in range(2 * m):
                cross[k, row] = new[row, k]
        _multiply(transition, cross, corner)
        for row in range(2 * m):
            for column in range(2 * m):
                new[row, column] = 0.5 * (corner[row, column] + corner[column, row])
        for row in range(2 * m, size):
            for column in range(2 * m):
                new[row, column] = cross[row, column]
            for column in range(2 * m, size):
                new[row, column] = before[lane, row, column]
        for row in range(size):
            new[row, row] += noise[lane, row]


def propagate(covariance: Array, free: Array, moved: Array, gained: Array, noise: Array) -> Array:
    """(lanes, N, N) `F P Fᵀ + diag(noise)`, where F changes only the first 2m unknowns.

    Those rows of F are `free` (2m, N), plus the transposes of `moved` and then `gained`, each (lanes, N, m).
    """
    after = np.empty(covariance.shape)
    work = np.empty(free.shape), np.empty(free.shape[::-1]), np.empty((len(free), len(free)))
    _propagate(covariance, free, moved, gained, noise, work, after)
    return after


@kernel
def correct(
    covariance: Array,
    sensed: Array,
    age: Array,
    variance: Array,
    innovation: Array,
    link: Array,
    change: Array,
    fit: Array,
) -> None:
    """Take in a hold's readings one by one: update `covariance` in place, and add to `change` (lanes, N).

    Args:
        covariance: (lanes, N, N), whose first unknowns are m coordinates and their rates.
        sensed: (readings, m) each reading is this combination of the coordinates, as it was `age` ago.
        age: (lanes, readings) [s].
        variance: (lanes, readings) of their noise; infinite for one that is missing.
        innovation: (lanes, readings) each less its prediction. It is left in standard deviations, or zero if missing.
        link: (N,) room for the covariance of a reading with the unknowns.
        change: The correction to the unknowns.
        fit: (lanes,) the logarithm of the readings' likelihood is added to it, up to a constant.
    """
    readings, m = sensed.shape
    size = len(link)
    for lane in range(len(covariance)):
        own = covariance[lane]
        for i in range(readings):
            if variance[lane, i] == math.inf:
                innovation[lane, i] = 0.0
                continue
            back = age[lane, i]
            for k in range(size):
                link[k] = 0.0
            for c in range(m):
                if sensed[i, c] != 0.0:
                    for k in range(size):
                        link[k] += sensed[i, c] * (own[c, k] - back * own[m + c, k])
            left = innovation[lane, i]
            predicted = 0.0
            for c in range(m):
                left -= sensed[i, c] * (change[lane, c] - back * change[lane, m + c])
                predicted += sensed[i, c] * (link[c] - back * link[m + c])
            deviation = math.sqrt(variance[lane, i] + max(predicted, 0.0))
            innovation[lane, i] = min(max(left / deviation, -OUTLIER), OUTLIER)
            fit[lane] -= innovation[lane, i] * (left / deviation - innovation[lane, i] / 2) + math.log(deviation)
            for k in range(size):
                link[k] /= deviation
                change[lane, k] += link[k] * innovation[lane, i]
            for row in range(size):
                entry = link[row]
                for column in range(size):
                    own[row, column] -= entry * link[column]
