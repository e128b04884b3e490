"""The excitation: a controller hops between random goals, so the bodies stay within the coils' reach."""

import math
from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np

from hardware_env._env import HardwareEnv
from hardware_env._layout import Layout, clearance
from hardware_env._pilot import Pilot
from magswarm_env import Task
from magswarm_env._checks import Array, InputError, positive_number

_CLEARANCE = 0.035  # [m] by the uncalibrated sensor
_LONGEST_HOP = 0.1  # [m]
_TURN = 0.6  # [rad]


def _goals(task: Task, layout: Layout, random: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Ranges and angles. The ranges sweep from the start to near contact and back, since the range bias shows only in
    how the force changes with distance. They hop back and forth on the way, which tells force from slope."""
    far = layout.lengths(np.array([body.mean_start[0] for body in task.bodies]))
    far = near = np.maximum(far, layout.ranges) + 0.02
    while len(far) and near.min() > 0.1 and clearance(task, layout.positions(near - 0.005)).min() > _CLEARANCE:
        near = near - 0.005
    span = float((far - near).max(initial=0))
    hop, middle, inward, side = min(_LONGEST_HOP, span), 0.0, 1, 1
    while True:
        depth = middle + hop * (0.5 + side * random.uniform(0.3, 0.5))
        yield far - depth, layout.angles + random.uniform(-_TURN, _TURN, len(layout.angles))
        side = -side
        if side > 0:
            middle = min(max(middle + inward * hop / 2, 0), span - hop)
            inward = 1 if middle <= 0 else -1 if middle >= span - hop else inward


def excite(
    env: gym.Env[Array, Array],
    duration: float,
    seed: int = 0,
    progress: Callable[[float], object] = lambda seconds: None,
) -> None:
    """Move a rig about for `duration` [s], so that its log can be given to `calibrate`.

    `env` is from `make`, with a `log`. `progress` is called with the seconds done since its last call.
    """
    rig = env.unwrapped
    if not isinstance(rig, HardwareEnv) or rig.log_path is None:
        raise InputError("excite takes an environment from hardware_env.make(..., log=FILE)")
    task, random = rig.task, np.random.default_rng(seed)
    holds, pilot = math.ceil(positive_number("duration", duration) / task.hold), Pilot(task, rig._layout)
    goals = _goals(task, rig._layout, random)

    def schedule() -> Iterator[None]:
        left = 0.0
        for _ in range(holds):
            if left <= 0:
                pilot.aim(*next(goals))
                left = random.uniform(14, 28) / task.sensors.position_bandwidth  # 2 to 4 of the pilot's time constants
            left -= task.hold
            yield

    with rig._guarded():
        for _ in rig._fly("excite", pilot, schedule()):
            progress(task.hold)
    rig.stop()
