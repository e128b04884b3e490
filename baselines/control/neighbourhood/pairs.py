"""The paper's grouping: each edge is a pair on its own carrier, and both ends run the same pair allocator."""

import numpy as np

from baselines.allocation.pair import PairAllocator
from baselines.coil_model.protocol import CoilModel
from baselines.control.neighbourhood.grouping import Allotted, Couplings, Surroundings
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_matrix, to_quaternion

_MOST_DEARER = 2.0


class PairGrouping:
    """See `Grouping`. Its message is the body's attitude error."""

    size = 3

    def __init__(self, task: Task, allocator: PairAllocator, model: CoilModel) -> None:
        self._allocator = allocator
        self._couplings = Couplings(task, model)
        self._attitude = target_attitudes(task)[0]
        self._peak = task.bodies[0].coil.peak_dipole
        self._carriers = len(task.carriers)

    def survey(self, present: Array, separation: Array) -> Array:
        return np.zeros((len(present), 0))

    def allocate(self, around: Surroundings, surveyed: Array) -> Allotted:
        amplitudes = np.zeros((len(surveyed), self._carriers, 2, 3))
        force, torque = np.zeros((2, *around.force.shape))
        body, slot = live = np.nonzero(around.heard)
        if len(body):
            sign = around.sign[live]
            own, other = around.said[body], around.told[live]
            turns = np.where(sign > 0, [other, own], [own, other]).swapaxes(0, 1)
            pairs = self._couplings(sign * around.separation[live], to_matrix(to_quaternion(turns, self._attitude)))
            forces = pairs._replace(maps=pairs.maps[:, :3].copy(), levers=pairs.levers[:, :3].copy())
            both = self._allocator(forces, sign * around.force[live])
            wrench = pairs.wrench(both)
            force[live] = sign * wrench[:, :3]
            torque[live] = np.where(sign > 0, wrench[:, 6:], wrench[:, 3:6])
            # Only the product of the two ends' amplitudes counts, so the end to which a joule is worth less gives more.
            tilt = np.exp(around.dearer[live].clip(-_MOST_DEARER, _MOST_DEARER) / 4)[:, None, None]
            mine = np.where(sign[..., None] > 0, both[:, 1], both[:, 0])
            amplitudes[body, around.carrier[body, slot]] = mine * tilt / self._peak
        return Allotted(amplitudes, force, torque, around.turn)
