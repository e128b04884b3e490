"""Laws in which each edge pushes its own two bodies, by what those two can measure. Their pushes have no memory.

The bodies' accelerations are then `E · push`, so each mode of the graph's Laplacian sees the gains times its
eigenvalue.
"""

from typing import Any

import numpy as np

from baselines.control.batched import mix, of_state
from baselines.control.laws.tracking import Memory, TrackingLaw
from baselines.control.messages import Command
from baselines.control.parts import Law
from baselines.control.situation import Situation
from baselines.control.tuning import ATTITUDE_TUNING, ORBIT_ATTITUDE_TUNING
from magswarm_env import Task
from magswarm_env.base.checks import Array, positive_number
from magswarm_env.normalisation import consensus_gain, task_scaling
from magswarm_env.physics.orbit import Orbit


def consensus_feedback(orbit: Orbit, gain: float, ratio: float = 1.0, coupling: float = 0.0) -> Array:
    """(3, 6) the paper's drift consensus, for k_A, γ and k1: its closed loop is `A_orb`."""
    radial, centre = orbit.centre_matrix
    rates = orbit.rates
    drift = -radial
    across = ratio * (centre + rates.drift * coupling / (2 * gain) * drift)
    return gain / (2 * rates.lever) * np.array([across, drift, np.zeros(6)])


def lattice_feedback(orbit: Orbit, rate: float) -> Array:
    """(3, 6) feedback that keeps a whole relative orbit, and is stable at every multiple of its gains.

    A large lattice has modes that get almost no gain, and there a spring along-track would be unstable. So y only has
    its drift stopped. x and z get a spring and a damper, and x is offset by y, so that the orbit itself carries y home.
    By Routh's rule that is stable while the offset's gain is under `damper · ω_xy² / (2 n c₊)`.
    """
    rates = orbit.rates
    x, y, z, vx, vy, vz = np.eye(6)
    damper = 3 * rate  # overdamped for the short modes, which serves the long ones
    home = 0.9 * damper * rates.in_plane**2 / rates.coriolis
    return -np.array(
        [damper * vx + rate**2 * x - home * y, damper * (vy + rates.coriolis * x), rate * vz + rate**2 * z]
    )


class LocalLaw:
    """See `Law`. Each edge's push is `feedback` (3, 6) times its errors of position and velocity.

    With `mixing` (edges, edges), the position errors are first mixed between edges that share a body.
    """

    local = True

    def __init__(self, feedback: Array, mixing: Array | None = None) -> None:
        self._feedback = feedback
        self._mixing = None if mixing is None else mixing.astype(float)

    def pushes(self, error: Array, velocity: Array) -> Array:
        """(lanes, edges, 3) for errors of that shape [m/s²]."""
        return of_state(self._feedback, error if self._mixing is None else mix(self._mixing, error), velocity)

    def command(self, situation: Situation, memory: None) -> tuple[Array, None]:
        estimate = situation.estimate
        push = self.pushes(estimate.position_error, estimate.velocity)
        return situation.coordinates.flat(push, np.zeros_like(estimate.attitude_error)), None


class PointingLaw:
    """See `Law`. It adds to a local law's `pushes` the tracking law for each body's own attitude."""

    local = True

    def __init__(self, pushes: LocalLaw, tracking: TrackingLaw) -> None:
        self._pushes = pushes
        self._tracking = tracking

    def command(self, situation: Situation, memory: Memory | None) -> tuple[Command, Memory]:
        turning, memory = self._tracking.command(situation, memory)
        pushes, _ = self._pushes.command(situation, None)
        return Command(situation.coordinates.by_kind(pushes, turning.acceleration), turning.wheels), memory

    def delivered(self, situation: Situation, command: Command, acceleration: Array, memory: Memory) -> Memory:
        return self._tracking.delivered(situation, command, acceleration, memory)


def pointing(task: Task, pushes: LocalLaw, observer: float = ORBIT_ATTITUDE_TUNING.observer) -> Law:
    """`pushes`, and for bodies that turn a law for their attitudes too."""
    if not task.turns.any():
        return pushes
    attitude = ORBIT_ATTITUDE_TUNING._replace(observer=observer) if task.orbit else ATTITUDE_TUNING
    return PointingLaw(pushes, TrackingLaw(task, attitude=attitude))


class CentralisedLaw:
    """See `Law`. It gives the accelerations that a local law's pushes come to, for allocators that take no pushes."""

    def __init__(self, task: Task, law: Law) -> None:
        self._law = law
        # A push is a force over the mean mass of its edge's two bodies.
        self._of_pushes = task.incidence * task.mass[task.ends].mean(axis=0) / task.mass[:, None]

    def command(self, situation: Situation, memory: Any) -> tuple[Command, Any]:
        answer, memory = self._law.command(situation, memory)
        command = answer if isinstance(answer, Command) else Command(answer)
        coordinates = situation.coordinates
        linear = mix(self._of_pushes, coordinates.linear(command.acceleration))
        return command._replace(
            acceleration=coordinates.gather(linear, coordinates.angular(command.acceleration))
        ), memory

    def delivered(self, situation: Situation, command: Command, acceleration: Array, memory: Any) -> Any:
        tell = getattr(self._law, "delivered", None)
        return tell(situation, command, acceleration, memory) if tell else memory


def lattice_law(task: Task, orbit: Orbit, rate: float) -> LocalLaw:
    """`rate`, a fraction of the estimator's bandwidth, is shared between as many edges as a body can have."""
    share = np.bincount(task.ends.ravel()).max()
    return LocalLaw(lattice_feedback(orbit, rate * task.sensors.position_bandwidth) / share)


def consensus_law(task: Task, gain: float | None = None, gain_scale: float = 1.0, ratio_scale: float = 1.0) -> LocalLaw:
    """Drift consensus in orbit, and on the ground the gains that match it. `gain` is k_A [1/s of orbital time].

    The two scales multiply k_A and γ. Unlike k_A itself, they have one sensible range on every task.
    """
    gain = None if gain is None else positive_number("gain", gain)
    if task.orbit:
        return LocalLaw(consensus_feedback(task.orbit, gain_scale * (gain or consensus_gain(task)), ratio_scale))
    if (given := task.normalisation) and (gain or gain_scale != 1 or ratio_scale != 1):
        changes = {"gain": gain_scale * (gain or task_scaling(task).gain), "ratio": ratio_scale * given.ratio}
        task = task.replace(normalisation=given.model_copy(update=changes))
    scaling = task_scaling(task)
    incidence = task.track_incidence
    return LocalLaw(-np.kron([scaling.stiffness, scaling.damping], np.eye(3)), incidence.T @ incidence)
