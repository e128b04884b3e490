"""A range sensor's bias, which is one number or a curve over its readings."""

from collections.abc import Sequence

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.tasks.parts import BiasCurve

Bias = float | BiasCurve


def corrected(biases: Sequence[Bias], readings: Array) -> Array:
    """The true lengths behind `readings` (..., sensors) [m], given a bias for each sensor."""
    lengths = readings.copy()
    for s, bias in enumerate(biases):
        lengths[..., s] -= np.interp(readings[..., s], *np.transpose(bias)) if isinstance(bias, tuple) else bias
    return lengths


def bias_at(curve: BiasCurve, length: float) -> float:
    """What a sensor reads too much at a true `length` [m]."""
    readings, biases = np.transpose(curve)
    return float(np.interp(length, readings - biases, biases))
