"""The magnetic wrenches on all bodies at one pose, for each product of waves that `physics.moments` weighs."""

import numpy as np

from magswarm_env.base.arrays import AnyArray, dot, join, matvec, namespace, parts, stack, summed, times, widened
from magswarm_env.differentiable.backends import Backend
from magswarm_env.differentiable.coupling import Coupling
from magswarm_env.differentiable.pairs import Interactions
from magswarm_env.kernels.vectors import reacting_torque
from magswarm_env.physics.coil import MU0_OVER_4PI
from magswarm_env.physics.moments import SUBSTEPS, moments
from magswarm_env.physics.rotations import cross
from magswarm_env.tasks import Task


class Wrenches:
    """A *term* is a product of two waves, or a wave in the steady field. An averaged drive has one, their sum.

    Attributes:
        weights: (levels, stages, terms, places, 2) of each term at each stage of a substep, in the impulse and in its
            integral. The places are the middle, the predicted end and the end.
    """

    def __init__(self, task: Task, interactions: Interactions, backend: Backend) -> None:
        self._pairs = pairs = interactions.pairs
        self._near = near = interactions.near
        self._ranges = task.ranges
        self._resolved = task.fidelity == "resolved"
        self._exact = Coupling(task, pairs.j[:near], pairs.k[:near], task.field == "exact", backend)
        self._dipoles = Coupling(task, pairs.j, pairs.k, False, backend)
        self._terms, of_pairs, of_waves = moments(task.carriers, task.hold, self._resolved)
        packed = np.concatenate([of_pairs, of_waves], axis=3) if self._resolved else of_pairs[:, :, :, :1]
        places = packed[:, :, 0].reshape(len(SUBSTEPS), 3, -1, 4, 2)
        self.weights = places[..., :3, :].copy()
        self.weights[:, 2] = places[:, 2, :, 3:] * np.array([0, 0, 1])[:, None]  # each substep starts afresh

    def products(self, waves: AnyArray) -> AnyArray:
        """(lanes, pairs, terms, axes, axes) of k's winding and j's, from `waves` (lanes, n, 2 · carriers, 3)."""
        wound = waves[..., : self._exact.axes]
        of_k = wound[:, self._pairs.k][:, :, self._terms[:, 0], :, None]
        of_j = wound[:, self._pairs.j][:, :, self._terms[:, 1], None, :]
        products = times(of_k, of_j)
        return products if self._resolved else summed(products, 2)[:, :, None]

    def _on_j(self, r: AnyArray, rotation: AnyArray, products: AnyArray) -> AnyArray:
        """(lanes, pairs, terms, 6)."""
        near = self._near
        coupling = self._exact(r[:, :near], rotation)
        if self._ranges:
            xp = namespace(r)
            square = dot(r, r)[..., None, None, None]
            exact, cutoff = self._ranges
            dipoles = xp.where(square < cutoff**2, self._dipoles(r, rotation), 0.0)
            coupling = xp.where(square[:, :near] < exact**2, coupling, dipoles[:, :near])
            coupling = join([coupling, dipoles[:, near:]], axis=1)
        return MU0_OVER_4PI * summed(dot(coupling[:, :, None], products[:, :, :, None]), -1)

    def __call__(
        self, position: AnyArray, rotation: AnyArray, waves: AnyArray, products: AnyArray, field: AnyArray
    ) -> AnyArray:
        """(lanes, n, terms, 6) each body's force [N] and torque [N·m], in the world frame."""
        r = self._pairs.across(position)
        on_j = self._on_j(r, rotation, products)
        force, torque = on_j[..., :3], on_j[..., 3:]
        arm = parts(widened(r[:, :, None], force.shape))
        on_k = join([-force, stack(reacting_torque(arm, parts(force), parts(torque)))])
        wrench = self._pairs.total(on_j, on_k)
        if not self._resolved:  # an averaged drive feels no steady field
            return wrench
        twist = cross(matvec(rotation[:, :, None], waves), widened(field[:, :, None], waves.shape))
        return join([wrench, join([0 * twist, twist])], axis=2)
