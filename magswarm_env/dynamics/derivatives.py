"""Jacobians of the simulator's kernels, by differences that keep clear of their seams.

The integrator picks its substeps and its quadrature from the state. Where that choice changes, a step's result jumps by
about 1e-4 of its motion, and a central difference across the jump would be wrong by more than its own size. So each
coordinate is sampled at five points, and the three that lie on one smooth piece give the slope (Harten's ENO stencil).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, InputError

_STEP = 3e-5  # of an input's scale; rounding and truncation are then both near 1e-8
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
_ROUGHER = 4.0  # how many times a stencil's second difference must exceed another's to count as crossing a seam
_ROUNDING = 1e-14  # of an output's scale
_MOST_ENTRIES = 2**27  # of the Jacobians of a whole batch
_ENTRIES_AT_ONCE = 2**21  # of the inputs and outputs of one call


class LaneFunction(NamedTuple):
    """A function that treats each lane on its own, and the sizes that go with it.

    Attributes:
        call: From inputs (lanes, k) and times (lanes,) [s] to outputs (lanes, m).
        input_scales: (k,) a large change in each input. Zero marks one that has no effect.
        output_scales: (m,) a large change in each output. Zero marks one that never changes.
    """

    call: Callable[[Array, Array], Array]
    input_scales: Array
    output_scales: Array


def _side(slopes: Array, inputs: Array, output_scales: Array) -> Array:
    """(samples,) −1, 0 or 1 for the left, central or right stencil, from the four `slopes` (samples, 4, m).

    On a kink, such as a winding's peak, it is the side toward zero, which is within the limit.
    """
    bends = np.abs(np.diff(slopes, axis=1)) / np.where(output_scales > 0, output_scales, np.inf)
    left, middle, right = bends.max(axis=2, initial=_ROUNDING).T
    smooth = middle <= _ROUGHER * np.minimum(left, right)
    on_kink = middle > _ROUGHER * np.maximum(left, right)
    return np.select([smooth, on_kink], [0.0, -np.sign(inputs)], np.sign(left - right))


def require_room(lanes: int, function: LaneFunction) -> None:
    """Raise if the Jacobians of so many `lanes` are too large."""
    if (entries := lanes * len(function.output_scales) * len(function.input_scales)) > _MOST_ENTRIES:
        raise InputError(
            f"these Jacobians have {entries:,} entries, and the limit is {_MOST_ENTRIES:,}: use fewer lanes"
        )


def jacobian(function: LaneFunction, inputs: Array, time: Array) -> Array:
    """(lanes, m, k) the derivatives of the outputs by `inputs` (lanes, k)."""
    lanes, width = inputs.shape
    height = len(function.output_scales)
    require_room(lanes, function)
    found = np.zeros((lanes, height, width))
    centres = function.call(inputs, time)
    varied = np.flatnonzero(function.input_scales)
    samples = lanes * len(varied)
    at_once = max(_ENTRIES_AT_ONCE // (len(_OFFSETS) * (width + height)), 1)
    for first in range(0, samples, at_once):
        lane, which = np.divmod(np.arange(first, min(first + at_once, samples)), len(varied))
        column = varied[which]
        step = _STEP * function.input_scales[column, None]
        moved = np.repeat(inputs[lane, None], len(_OFFSETS), axis=1)
        moved[np.arange(len(lane)), :, column] += step * _OFFSETS
        outputs = function.call(moved.reshape(-1, width), np.repeat(time[lane], len(_OFFSETS)))
        points = np.insert(outputs.reshape(len(lane), len(_OFFSETS), height), 2, centres[lane], axis=1)
        slopes = np.diff(points, axis=1)
        side = _side(slopes, inputs[lane, column], function.output_scales)[:, None]
        far_left, left, right, far_right = slopes.swapaxes(0, 1)
        twice = np.select([side < 0, side > 0], [3 * left - far_left, 3 * right - far_right], left + right)
        found[lane, :, column] = twice / (2 * step)
    return found
