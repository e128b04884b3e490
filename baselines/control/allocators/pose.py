"""Where a controller takes the bodies to be, from an estimate."""

from typing import NamedTuple

import numpy as np

from baselines.allocation.links import beyond
from magswarm_env.base.arrays import is_numpy, matvec
from magswarm_env.base.checks import Array
from magswarm_env.kernels import vectors as vec
from magswarm_env.kernels.jit import kernel
from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion


class Pose(NamedTuple):
    """Where the bodies are taken to be.

    Attributes:
        separation: (lanes, edges, 3) [m].
        rotation: (lanes, n, 3, 3), body to world.
        gyroscopic: (lanes, n, 3) the torque that keeps each body's spin as it is [N·m].
    """

    separation: Array
    rotation: Array
    gyroscopic: Array


class Seen(NamedTuple):
    """The parts of an `Estimate` that give a pose."""

    separation: Array
    attitude_error: Array
    angular_velocity: Array
    wheel_momentum: Array


class Nominal(NamedTuple):
    """Each edge's `target` and `nearest` distance [m], and each body's target `attitude` and `inertia` [kg·m²]."""

    target: Array
    nearest: Array
    attitude: Array
    inertia: Array


@kernel
def _pose(seen: Seen, nominal: Nominal, out: Pose) -> None:
    for lane in range(len(seen.separation)):
        for e in range(len(nominal.target)):
            r = vec.row(seen.separation[lane], e)
            r = r if vec.norm(r) > 1e-9 else vec.row(nominal.target, e)
            vec.put(out.separation[lane, e], vec.scale(r, max(nominal.nearest[e] / vec.norm(r), 1.0)))
        for i in range(len(nominal.attitude)):
            q = vec.turned(vec.quaternion(nominal.attitude[i]), vec.row(seen.attitude_error[lane], i))
            spin = vec.row(seen.angular_velocity[lane], i)
            of_body = vec.apply(nominal.inertia[i], vec.rotate(vec.inverse(q), spin))
            momentum = vec.add(of_body, vec.row(seen.wheel_momentum[lane], i))
            vec.put_matrix(out.rotation[lane, i], q)
            vec.put(out.gyroscopic[lane, i], vec.cross(spin, vec.rotate(q, momentum)))


def pose_of(seen: Seen, nominal: Nominal) -> Pose:
    if not is_numpy(seen.separation):
        rotation = to_matrix(to_quaternion(seen.attitude_error, nominal.attitude))
        of_body = matvec(nominal.inertia, matvec(rotation.mT, seen.angular_velocity))
        gyroscopic = cross(seen.angular_velocity, matvec(rotation, of_body + seen.wheel_momentum))
        return Pose(beyond(seen.separation, nominal.nearest), rotation, gyroscopic)
    lanes, n, _ = seen.attitude_error.shape
    pose = Pose(np.empty((lanes, len(nominal.target), 3)), np.empty((lanes, n, 3, 3)), np.empty((lanes, n, 3)))
    _pose(Seen._make(map(np.ascontiguousarray, seen)), nominal, pose)
    return pose
