"""The paper's normalisation: a ground run that stands for an orbital one.

In orbit, with incidence matrix E and `L = EᵀE`, the drift error `e1 = −2 Eᵀ C1` and the centre error `e4 = Eᵀ C4` obey
`A_orb` under drift consensus. On the ground, the edges' velocity and position errors obey `A_gnd` under the matching
gains. Θ maps the second to the first, with time running β times faster: `Θ A_gnd = β A_orb Θ`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.arrays import AnyArray, clip, join, like, matvec, namespace, root
from magswarm_env.base.checks import Array, InputError, finite_array, positive_number
from magswarm_env.physics.orbit import Orbit
from magswarm_env.tasks import Normalisation, Task
from magswarm_env.tasks.limits import check_invertible, check_on_track

__all__ = ["Scaling", "normalise", "task_scaling"]

_LONGEST = 100  # orbits: a connectable time is given as no more than this
_MOST_EDGES = 2000


@dataclass(frozen=True, eq=False)
class Scaling:
    """Matrices are (2·edges, 2·edges). Orbital states are (e1, e4), and ground states (velocity, position).

    Attributes:
        theta: Θ.
        beta: β, orbital seconds in a ground second.
        orbital: A_orb [1/s].
        ground: A_gnd.
        damping: k_v [1/s]: on the ground, bodies accelerate by `−E (k_v ė + k_p L e)`.
        stiffness: k_p [1/s²].
        gain: k_A [1/s].
    """

    theta: Array
    beta: float
    orbital: Array
    ground: Array
    damping: float
    stiffness: float
    gain: float


def normalise(
    incidence: ArrayLike,
    orbit: Orbit,
    beta: float,
    gain: float,
    ratio: float = 1.0,
    coupling: float = 0.0,
    scale: float = 1.0,
) -> Scaling:
    """Θ and the matching ground gains for any graph.

    Args:
        incidence: (bodies, edges) E, without the rows of clamped bodies; up to 2,000 edges.
        orbit: For ε2.
        beta: β.
        gain: k_A [1/s].
        ratio: γ.
        coupling: k1.
        scale: θ11 [s].

    Raises:
        ValueError: Θ is singular.
    """
    if np.ndim(incidence) != 2 or np.shape(incidence)[1] > _MOST_EDGES:
        raise InputError(f"incidence must be (bodies, edges) with up to {_MOST_EDGES} edges, got {np.shape(incidence)}")
    e = finite_array("incidence", incidence, np.shape(incidence))
    coupling = float(finite_array("coupling", [coupling], (1,))[0])
    for name, value in (("beta", beta), ("gain", gain), ("ratio", ratio), ("scale", scale)):
        positive_number(name, value)
    laplacian = e.T @ e
    one = np.eye(e.shape[1])
    zero = np.zeros((e.shape[1],) * 2)
    check_invertible(laplacian, ratio, coupling)
    feed = orbit.rates.drift / 2 * (one - ratio * coupling / 2 * laplacian)
    damping = beta * gain * (1 + ratio) / 2
    stiffness = (beta * gain) ** 2 * ratio / 4
    return Scaling(
        theta=scale * np.block([[one, beta * gain * ratio / 2 * laplacian], [zero, beta * feed]]),
        beta=beta,
        orbital=np.block([[-gain / 2 * laplacian, zero], [feed, -ratio * gain / 2 * laplacian]]),
        ground=np.block([[-damping * laplacian, -stiffness * laplacian @ laplacian], [one, zero]]),
        damping=damping,
        stiffness=stiffness,
        gain=gain,
    )


def consensus_gain(task: Task) -> float:
    """The k_A, in the task's own time, whose fastest mode is at most a quarter of the estimator's bandwidth [1/s]."""
    degree = np.bincount(task.ends.ravel()) * task.slides.any(axis=1)
    return float(0.5 * task.sensors.position_bandwidth / max(degree[task.ends].sum(axis=0).max(), 1))


def task_scaling(task: Task) -> Scaling:
    """For the edges of a ground task that change along the track, with its `normalisation` or the default one.

    β is the ratio of the holds, and θ11 maps the task's steepest slope onto the orbit's disturbance.
    """
    check_on_track(task, task.target_motion is not None)
    given = task.normalisation or Normalisation()
    incidence = task.track_incidence[:, task.edge_slides[:, 0]]
    beta = given.hold / task.hold
    steepest = task.scenario.slope * np.abs(incidence).sum(axis=0).max(initial=0)
    scale = beta * given.orbit.rates.lever * given.disturbance / steepest if steepest else 1.0
    gain = given.gain or consensus_gain(task) / (beta * max(given.ratio, 1))
    return normalise(incidence, given.orbit, beta, gain, given.ratio, given.coupling, scale)


class Normaliser:
    """Maps the edges' entries of a ground observation, (position, velocity) for each, to (e4, e1) and back."""

    def __init__(self, task: Task) -> None:
        self._given = task.normalisation or Normalisation()
        self._scaling = task_scaling(task)
        edges = len(self._scaling.theta) // 2
        order = np.column_stack([np.arange(edges, 2 * edges), np.arange(edges)]).ravel()
        self._to_metres = self._scaling.theta[np.ix_(order, order)] * np.tile(
            [task.length_scale, task.speed_scale], edges
        )
        # A unit of e4, or of e1, is the most that a unit of the ground's entries can give.
        self._units = np.tile(np.abs(self._to_metres).sum(axis=1).reshape(edges, 2).max(axis=0, initial=0), edges)
        self._to_ground = np.linalg.inv(self._to_metres / self._units[:, None])
        self._lengths = np.linalg.norm(np.diff(task.target[task.ends], axis=0)[0], axis=1)[task.edge_slides[:, 0]]
        self._sides = np.sign(np.diff(task.target[task.ends, 0], axis=0)[0] + 1e-12)[task.edge_slides[:, 0]]

    def forward(self, observation: AnyArray, time: AnyArray) -> tuple[AnyArray, dict[str, Any]]:
        """The orbital observation, and what `info` gains, from a ground observation at `time` [s]."""
        size = len(self._units)
        metres = matvec(self._to_metres, observation[..., :size])
        shown = join([like(metres / like(self._units, metres), observation), observation[..., size:]])
        centre = 1.0 * metres[..., ::2]
        drift = 1.0 * metres[..., 1::2]
        return shown, {
            "orbital_time": (self._scaling.beta * time)[()],
            "drift_error": drift,
            "centre_error": centre,
            "connectable_time": self._connectable(drift, centre)[()],
        }

    def backward(self, observation: Array) -> Array:
        """The ground observation."""
        ground = (self._to_ground * observation[..., None, : len(self._units)]).sum(axis=-1)
        return np.concatenate([ground, observation[..., len(self._units) :]], axis=-1)

    def _connectable(self, drift: AnyArray, centre: AnyArray) -> AnyArray:
        """Orbital seconds until the first edge's centre would leave the connection radius, if control stopped now."""
        xp = namespace(drift)
        orbit = self._given.orbit
        longest = _LONGEST * orbit.period
        room = root(clip(self._given.radius**2 - drift**2, 0.0))
        along = like(self._sides * self._lengths, centre) + centre
        speed = orbit.rates.drift / 2 * drift
        left = xp.where(abs(along) < room, room - xp.sign(speed) * along, 0.0)
        time = xp.where(left > longest * abs(speed), longest, left / xp.where(speed == 0, 1.0, abs(speed)))
        return xp.asarray(xp.min(time, axis=-1, initial=longest))
