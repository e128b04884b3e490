"""The excitation: a controller hops between random goals, so the bodies stay within the coils' reach."""

import math
from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np

from baselines.allocation.weak import weak_windings
from hardware_env.env import HardwareEnv
from hardware_env.layout import Layout, clearance
from hardware_env.pilot import Goal, Pilot
from hardware_env.screening import Disagreement
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, positive_number
from magswarm_env.physics import coupling, mean_wrench

_CLEARANCE = 0.029  # [m] by the uncalibrated sensor
_LONGEST_HOP = 0.07  # [m]
_BETWEEN_BUMPS = 5.0  # [s] at least, or else the sensor is to blame
_TURN = 0.6  # [rad]


class _Prober(Pilot):
    """Gives the pilot's force with the windings of one axis alone, where it can and nothing turns.

    Coaxial and side-by-side windings differ in how their force falls with distance and in how it depends on their
    shape, so alternating between them tells a range bias from that shape.
    """

    axis = 0

    def act(self, observation: Array) -> Array:
        task = self._task
        action = super().act(observation).reshape(task.action_shape)
        for edge, error in zip(task.edges, self._entries.decode(observation).position_error, strict=True):
            j, k = bodies = task.bodies[edge.second], task.bodies[edge.first]
            r = np.subtract(j.target, k.target) + error
            own = np.s_[[edge.second, edge.first], edge.carrier]
            if any(body.turns or any(body.target_attitude) for body in bodies) or np.linalg.norm(r) < j.hull + k.hull:
                continue
            g = coupling(r, np.eye(3), np.eye(3), j.coil, coil_k=k.coil)
            peaks = np.array([j.coil.peak_dipole, k.coil.peak_dipole])
            given = np.pad(action[own], ((0, 0), (0, 0), (0, 3 - action.shape[3]))) * peaks[:, None]
            force = mean_wrench(g, given[:1], given[1:])[0]
            for axis in (self.axis, 1 - self.axis):
                alone = peaks[:, None] * np.outer((1, 0), np.eye(3)[axis]) / len(task.carriers)
                full = mean_wrench(g, alone[:1], alone[1:])[0]
                if abs(force) < abs(full):
                    level = math.sqrt(abs(force / full)) / len(task.carriers)
                    action[own] = 0.0
                    action[(*own, 0, axis)] = math.copysign(level, force / full), level
                    break
        return action.ravel()


def _can_probe(task: Task) -> bool:
    """Whether each edge has an alternating carrier to itself, and each coil two good windings to alternate between."""
    if task.is_steady or any(body.coil.axes == 1 or weak_windings(body.coil).any() for body in task.bodies):
        return False
    return not task.shares_carrier


def _goals(task: Task, layout: Layout, random: np.random.Generator) -> Iterator[Goal]:
    """The ranges sweep from the start to near contact and back, since the range bias shows only in
    how the force changes with distance. They hop back and forth on the way, which tells force from slope."""
    far = near = layout.furthest + 0.02
    while len(far) and near.min() > 0.1 and clearance(task, layout.positions(near - 0.005)).min() > _CLEARANCE:
        near = near - 0.005
    span = float((far - near).max(initial=0))
    hop = min(_LONGEST_HOP, span)
    middle = 0.0
    inward = 1
    side = 1
    while True:
        depth = middle + hop * (0.5 + side * random.uniform(0.4, 0.5))
        yield Goal(far - depth, layout.angles + random.uniform(-_TURN, _TURN, len(layout.angles)))
        side = -side
        if side > 0:
            middle = min(max(middle + inward * hop * 0.7, 0), span - hop)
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
    task = rig.task
    random = np.random.default_rng(seed)
    holds = math.ceil(positive_number("duration", duration) / task.hold)
    prober = _Prober(task, rig.layout)
    pilot = prober if _can_probe(task) else Pilot(task, rig.layout)
    goals = _goals(task, rig.layout, random)

    def schedule() -> Iterator[None]:
        left = 0.0
        for _ in range(holds):
            if left <= 0:
                pilot.aim(next(goals))
                prober.axis = int(random.integers(2))
                left = random.uniform(18, 32) / task.sensors.position_bandwidth  # 3 or 4 of the pilot's time constants
            left -= task.hold
            yield

    left = schedule()
    with rig.guarded():
        while not _fly_until_bumped(rig, pilot, left, progress):
            rig.stop()
    rig.stop()


def _fly_until_bumped(
    rig: HardwareEnv, pilot: Pilot, holds: Iterator[None], progress: Callable[[float], object]
) -> bool:
    """Returns whether it came to the end. No sensor sees gliders drift together, so they may meet the track's end."""
    flown = 0.0
    try:
        for _ in rig.fly("excite", pilot, holds):
            flown += rig.task.hold
            progress(rig.task.hold)
    except Disagreement:
        if flown < _BETWEEN_BUMPS or not rig.task.slides[:, 0].all():
            raise
        return False
    return True
