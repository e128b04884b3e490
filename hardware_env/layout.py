"""Where a task's sensors sit on a ground rig, and what their readings say about the bodies."""

import numpy as np

from hardware_env.firmware.device import REACH, SECOND
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError

NO_TARGET = 8190  # [mm] a VL53L0X reads this or more when it sees nothing
_SHORTEST_HOLD = 0.02  # [s]
_SIMULATED = {"fidelity": "resolved", "field": "exact", "noise": 1, "disturbance": 1, "mismatch": 1}


class Layout:
    """Each edge that can change has one range sensor, which reads its length along the track, centre to centre.

    Attributes:
        edges: Indices of those edges. Arrays of ranges follow this order.
        labels: Their names, such as "0-1".
        sensor_bodies: For each, the body that carries the sensor: the second if that glides, else the first.
        signs: For each, the sign of second less first along x.
        gliders, turners: The bodies that slide along x, and those that turn about z.
        ranges: (sensors,) what they should read at the target [m].
        furthest: (sensors,) the most that they read at the mean start or at a target, which may move [m].
        angles: (turners,) the target angles [rad].
        axes: Windings on each body.
        per_amp: (n, axes) dipole for a current [m²]; 1 for a magnet, which takes none.
        peaks: (n,) the largest current of each body's windings [A].
        moves: (n, sensors) each body's shift in x for a longer range.
        beside: (sensors,) how far each edge reaches across the track [m].
        lead: How long before a hold's end its readings are fetched, over a quick link [µs].
    """

    def __init__(self, task: Task) -> None:
        bodies = task.bodies
        self.axes = axes = task.action_shape[3]
        if task.track is None or any(
            b.slides not in ("", "x") or b.turns not in ("", "z") or any(b.target_attitude[:2]) for b in bodies
        ):
            raise InputError(f"{task.name} is no ground task: a rig's bodies slide along x, turn about z, or are held")
        if any(body.coil.axes != axes and not body.coil.magnet for body in bodies):
            raise InputError(f"{task.name}: on a rig every coil has the same number of windings, unless it is a magnet")
        if task.orbit or task.randomised or any(body.wheels for body in bodies):
            raise InputError(f"{task.name} has an orbit, wheels or ranges to draw from, and a rig has none of them")
        for each in task.extensions[bool(task.target_motion) :]:
            raise InputError(f"{task.name} has {each}, which only the simulator can apply")
        for name, value in _SIMULATED.items():
            if getattr(task, name) != value:
                raise InputError(f"{name}={getattr(task, name)} is an option of the simulator; a rig takes only delay")
        if not _SHORTEST_HOLD <= task.hold <= 0.4 * REACH / SECOND:
            raise InputError(
                f"a rig needs a hold of {_SHORTEST_HOLD:g} to {0.4 * REACH / SECOND:g} s, got {task.hold:g}"
            )
        self.edges = np.flatnonzero(task.edge_slides[:, 0])
        first, second = task.ends[:, self.edges]
        self.labels = [f"{k}-{j}" for k, j in zip(first, second, strict=True)]
        self.sensor_bodies = np.where(task.slides[second, 0], second, first).tolist()
        self.gliders = np.flatnonzero(task.slides[:, 0])
        self.turners = np.flatnonzero(task.turns[:, 2])
        self.signs = np.sign(task.target[second, 0] - task.target[first, 0])
        if len(set(self.sensor_bodies)) < len(self.edges) or not self.signs.all():
            raise InputError(f"{task.name}: each edge needs a glider of its own for its sensor, and a length along x")
        self._incidence = self.signs[:, None] * task.incidence.T[self.edges]
        self._target = task.target
        self.ranges = self.lengths(task.target[:, 0])
        targets = task.resolved_target_motion.at(task.target_origin, np.linspace(0, task.horizon, 101)).position
        self.furthest = self.lengths(np.vstack([[b.mean_start[0] for b in bodies], targets[..., 0]])).max(axis=0)
        self.angles = np.array([bodies[i].target_attitude[2] for i in self.turners])
        self.per_amp = np.array([np.ones(axes) if b.coil.magnet else b.coil.dipole_per_amp[:axes] for b in bodies])
        self.peaks = (np.array([body.coil.driven_dipole[:axes] for body in bodies]) / self.per_amp).max(axis=1)
        self.moves = np.linalg.pinv(self._incidence * task.slides[:, 0])
        self.beside = np.linalg.norm((task.target[second] - task.target[first])[:, 1:], axis=1)
        self.lead = round(task.hold * SECOND / 4)
        self._hold = task.hold

    def lead_over(self, round_trip: float) -> int:
        """`lead` for a link of that `round_trip` [s]: it leaves the policy a sixth of a hold at least."""
        return max(self.lead, microseconds(round_trip + self._hold / 6))

    def lengths(self, x: Array) -> Array:
        """(..., sensors) ranges [m] for the bodies' places along the track (..., n)."""
        return x @ self._incidence.T

    def positions(self, ranges: Array) -> Array:
        """(..., n, 3) [m] from ranges (..., sensors). Gliders with no held neighbour keep the target's centre."""
        return self._target + ((ranges - self.ranges) @ self.moves.T)[..., None] * (1.0, 0.0, 0.0)


def bare(task: Task) -> Task:
    """`task` for work outside an episode: its targets stand still, and it has no batteries and no normalisation."""
    bodies = tuple(body.model_copy(update={"battery": None}) for body in task.bodies)
    return task.replace(bodies=bodies, target_motion=None, normalisation=None)


def microseconds(seconds: float) -> int:
    """The host keeps its schedule in these, so that no rounding adds up."""
    return round(seconds * SECOND)


def clearance(task: Task, positions: Array) -> Array:
    """(pairs,) the gap between the hulls of every two bodies at `positions` (n, 3) [m]."""
    j, k = np.array([(j, k) for j in range(len(positions)) for k in range(j)]).T
    hull = np.array([body.hull for body in task.bodies])
    return np.linalg.norm(positions[j] - positions[k], axis=1) - hull[j] - hull[k]


def heading(attitude: Array) -> Array:
    """(...) the angle about z [rad] of quaternions (..., 4)."""
    return 2 * np.arctan2(attitude[..., 2], attitude[..., 3])


def about_z(angle: Array) -> Array:
    """(..., 4) quaternions of angles (...) about z [rad]."""
    return np.sin(angle / 2)[..., None] * (0.0, 0.0, 1.0, 0.0) + np.cos(angle / 2)[..., None] * (0.0, 0.0, 0.0, 1.0)
