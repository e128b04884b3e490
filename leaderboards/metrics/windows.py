"""Which part of an episode each figure is taken over."""

import math

import numpy as np

from magswarm_env import Task
from magswarm_env.base.checks import Array

_SAMPLES_A_RIPPLE = 16
_MOST_PARTS = 1024
_CURVE_POINTS = 80


def steady_step(task: Task) -> int:
    """Holds before the last quarter of the horizon, over which the steady error is taken."""
    return task.steps * 3 // 4


def budget_step(task: Task) -> int:
    """Holds before the second half, over which a contraction budget applies."""
    return task.steps // 2


def hold_parts(task: Task) -> int:
    """Into how many parts the evaluator cuts a hold, to see the ripple between two steps."""
    ripples = max(task.carriers) * task.hold / math.pi if task.fidelity == "resolved" else 0
    return min(max(2, math.ceil(_SAMPLES_A_RIPPLE * ripples - 1e-9)), _MOST_PARTS)


def budget_start(task: Task) -> float:
    """The time from which a budget applies [s]: the first sample inside the second half."""
    return (budget_step(task) + 1 / hold_parts(task)) * task.hold


def budget_lead(task: Task) -> float:
    """From then to the start of the last quarter [s]."""
    return steady_step(task) * task.hold - budget_start(task)


def curve_stride(task: Task) -> int:
    """Holds to each point of a result's curve."""
    return -(-task.steps // _CURVE_POINTS)


def curve_times(task: Task) -> Array:
    """When the holds of each of those points end [s]."""
    stride = curve_stride(task)
    return np.minimum(np.arange(stride, task.steps + stride, stride), task.steps) * task.hold
