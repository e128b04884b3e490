"""The accelerations that amplitudes give a task's nominal bodies: their mean, and the tones of their ripple.

Accelerations are (..., edges + n, 3) in the world frame: each edge's [m/s²], then each body's angular one [rad/s²].
A tone of frequency ν and complex size A adds `Re(A exp(iνt))`.
"""

from typing import NamedTuple

import numpy as np

from baselines.coil_model.protocol import CoilModel, coil_model, safe_distance
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import body_records
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI

_MOST_FOR_ALL_PAIRS = 8


class Surroundings(NamedTuple):
    """Lanes of bodies: `position` (lanes, n, 3) [m], `rotation` (lanes, n, 3, 3), and `amplitudes` as in `View`."""

    position: Array
    rotation: Array
    amplitudes: Array


class Tones(NamedTuple):
    """`frequencies` (tones,) [rad/s], and `sizes` (lanes, tones, edges + n, 3)."""

    frequencies: Array
    sizes: Array


class Forces:
    """Over all pairs of a few bodies; along the edges alone for many, or if `edges_only`."""

    def __init__(self, task: Task, edges_only: bool = False) -> None:
        self._bodies = task.bodies
        self._ends = task.ends
        self._carriers = np.array(task.carriers)
        few = len(task.bodies) <= _MOST_FOR_ALL_PAIRS and not edges_only
        self._pairs = np.transpose(np.triu_indices(len(task.bodies), 1) if few else task.ends).tolist()
        self._yield = task.slides / task.mass[:, None]
        self._mobility = body_records(task)["mobility"]
        self.truth = coil_model(task.field)

    def mean(self, scene: Surroundings, model: CoilModel | None = None, domain: CoilModel | None = None) -> Array:
        """On `model`, or the true coupling. Pairs too near for `domain` are taken to be at its limit."""
        waves = self._waves(scene)
        force, torque = self._wrenches(scene, waves, waves.conj(), model or self.truth, domain or model or self.truth)
        force, torque = force.real.sum(axis=1), torque.real.sum(axis=1)
        if scene.amplitudes.shape[2] > len(self._carriers):
            torque -= np.matvec(scene.rotation, scene.amplitudes[:, :, -1, 0])
        return self._accelerations(scene, force[:, None], torque[:, None])[:, 0]

    def beats(self, scene: Surroundings) -> Tones:
        """Between the coils: at the sums of the carriers, and at their differences."""
        waves = self._waves(scene)
        a, b = np.indices((len(self._carriers),) * 2).reshape(2, -1)
        sums, gaps = self._carriers[a] + self._carriers[b], self._carriers[a] - self._carriers[b]
        rising, falling = gaps > 0, gaps < 0
        of_k = waves[:, :, a], waves[:, :, a[rising]], waves[:, :, a[falling]].conj()
        of_j = waves[:, :, b], waves[:, :, b[rising]].conj(), waves[:, :, b[falling]]
        wrenches = self._wrenches(scene, np.concatenate(of_k, 2), np.concatenate(of_j, 2), self.truth, self.truth)
        frequencies, tone = np.unique(np.concatenate([sums, gaps[rising], -gaps[falling]]), return_inverse=True)
        sizes = self._accelerations(scene, *wrenches)
        return Tones(frequencies, np.stack([sizes[:, tone == each].sum(axis=1) for each in np.unique(tone)], axis=1))

    def rocking(self, scene: Surroundings, field: Array) -> Tones:
        """In a steady `field` (..., n, 3) [T]: at each carrier."""
        torque = np.cross(np.matvec(scene.rotation[:, None], self._waves(scene).swapaxes(1, 2)), field[..., None, :, :])
        return Tones(self._carriers, self._accelerations(scene, np.zeros_like(torque), torque))

    def _waves(self, scene: Surroundings) -> Array:
        """(lanes, n, carriers, 3) the dipoles as tones, in the body frames."""
        amplitudes = scene.amplitudes[:, :, : len(self._carriers)]
        return amplitudes[..., 1, :] - 1j * amplitudes[..., 0, :]

    def _wrenches(self, scene: Surroundings, of_k: Array, of_j: Array, model: CoilModel, domain: CoilModel) -> Array:
        """(force|torque, lanes, terms, n, 3) half of what each term's two dipoles (lanes, n, terms, 3) exert."""
        lanes, n, terms, _ = of_k.shape
        found = np.zeros((2, lanes, terms, n, 3), complex)
        for k, j in self._pairs:
            r = scene.position[:, j] - scene.position[:, k]
            coils = self._bodies[j].coil, self._bodies[k].coil
            nearest = max(safe_distance(domain, *coils), self._bodies[j].hull + self._bodies[k].hull)
            r = r * np.maximum(nearest / np.linalg.norm(r, axis=1, keepdims=True), 1.0)
            g = model.flat_coupling(r, scene.rotation[:, j].copy(), scene.rotation[:, k].copy(), *coils)
            lifted = (of_k[:, k, :, :, None] * of_j[:, j, :, None, :]).reshape(lanes, terms, 9)
            force, torque = np.split(0.5 * MU0_OVER_4PI * lifted @ g.mT, 2, axis=2)
            found[:, :, :, j] += force, torque
            found[:, :, :, k] -= force, torque + np.cross(r[:, None], force)
        return found

    def _accelerations(self, scene: Surroundings, force: Array, torque: Array) -> Array:
        linear = force * self._yield
        edges = linear[:, :, self._ends[1]] - linear[:, :, self._ends[0]]
        if not self._mobility.any():
            return np.concatenate([edges, np.zeros_like(torque)], axis=2)
        mobility = scene.rotation @ self._mobility @ scene.rotation.mT
        return np.concatenate([edges, np.matvec(mobility[:, None], torque)], axis=2)
