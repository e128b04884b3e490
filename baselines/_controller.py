"""A model-based baseline: a control law, then an allocator on a coil model, one edge at a time."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines._law import Memory, TrackingLaw
from baselines.allocation._pair import CoilModel, PairAllocator, pose_pairs, within_peak
from magswarm_env import Estimate, ObservationLayout, Task
from magswarm_env._checks import Array, InputError, finite_array
from magswarm_env.loop.plant import body_records, target_attitudes
from magswarm_env.physics._rotations import to_matrix, to_quaternion


class Controller:
    """See `Policy`. Each edge is a pair on its own carrier, with an equal share of each body's peak.

    Attributes:
        rates: Those of the law.
    """

    def __init__(self, task: Task, law: TrackingLaw, allocator: PairAllocator, model: CoilModel) -> None:
        self.rates = law.rates
        self._law, self._allocator, self._model = law, allocator, model
        self._layout, self._action_shape = ObservationLayout(task), task.action_shape
        n, (first, second) = len(task.bodies), task.ends
        self._ends = ends = np.column_stack([second, first])  # j, k
        self._carrier = np.array([edge.carrier for edge in task.edges])
        if len({(body, c) for pair, c in zip(ends, self._carrier, strict=True) for body in pair}) < ends.size:
            raise InputError(f"{task.name}: this baseline needs the edges of each body on different carriers")
        self._target, self._attitude = task.target[second] - task.target[first], target_attitudes(task)
        self._contact = np.array([body.hull for body in task.bodies])[ends].sum(axis=1, keepdims=True)
        self._share = 1 / np.bincount(ends.ravel())[ends]
        self._peak = np.array([np.where(body.coil.peak_dipole, body.coil.peak_dipole, 1) for body in task.bodies])
        # For each axis, from the forces that the edges put on their second bodies to their accelerations.
        incidence = np.eye(n)[:, second] - np.eye(n)[:, first]
        self._yield = np.einsum("ie,ia,if->aef", incidence, task.slides / task.mass[:, None], incidence)
        self._mass = np.linalg.pinv(self._yield, rtol=1e-10, hermitian=True)
        self._inertia, self._mobility = task.inertia, body_records(task)["mobility"]
        # Edges with the same coils and the same commanded rows are allocated in one batch.
        groups = defaultdict(list)
        for e, (j, k) in enumerate(ends):
            rows = *task.edge_slides[e], *task.turns[j], *task.turns[k]
            if any(rows):
                groups[task.bodies[j].coil, task.bodies[k].coil, rows].append(e)
        self._groups = [((j, k), np.array(rows), np.array(edges)) for (j, k, rows), edges in groups.items()]

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Memory]:
        """See `Policy`."""
        observation = finite_array("observation", observation, (..., len(self._layout.names)))
        estimate = self._layout.decode(observation.reshape(-1, observation.shape[-1]))
        lanes, edges, _ = estimate.position_error.shape
        if state is not None and len(state[0]) != lanes:
            raise InputError(f"the state is for {len(state[0])} lanes, and the observation for {lanes}")
        fresh = np.broadcast_to(np.asarray(False if episode_start is None else episode_start, bool), lanes)
        wanted, memory = self._law.command(estimate, None if state is None else Memory(*state), fresh)

        rotation = to_matrix(to_quaternion(estimate.attitude_error, self._attitude))
        force = np.einsum("aef,lfa->lea", self._mass, wanted[:, :edges])
        torque = np.matvec(rotation @ self._inertia @ rotation.mT, wanted[:, edges:])
        shared = torque[:, self._ends] * self._share[..., None]
        wrench = np.concatenate([force, shared.reshape(lanes, edges, 6)], axis=2)
        amplitudes, wrench = self._allocate(self._separation(estimate), rotation, wrench)

        torque = np.zeros_like(torque)
        np.add.at(torque.swapaxes(0, 1), self._ends.ravel(), wrench[..., 3:].reshape(lanes, -1, 3).swapaxes(0, 1))
        linear = np.einsum("aef,lfa->lea", self._yield, wrench[..., :3])
        angular = np.matvec(rotation @ self._mobility @ rotation.mT, torque)
        memory = self._law.delivered(memory, np.concatenate([linear, angular], axis=1))
        action = (amplitudes / self._peak[:, None, None])[..., : self._action_shape[3]]
        return action.clip(-1, 1).astype(np.float32).reshape(*observation.shape[:-1], -1), memory

    def _separation(self, estimate: Estimate) -> Array:
        """(lanes, edges, 3). An estimate may put two bodies inside each other; no coil model holds there."""
        r = self._target + estimate.position_error
        r = np.where(np.linalg.norm(r, axis=2, keepdims=True) > 1e-9, r, self._target)
        return r * np.maximum(self._contact / np.linalg.norm(r, axis=2, keepdims=True), 1.0)

    def _allocate(self, r: Array, rotation: Array, wrench: Array) -> tuple[Array, Array]:
        """Amplitudes (lanes, n, carriers, 2, 3) for `wrench` (lanes, edges, 9), and the wrench they give."""
        lanes = len(r)
        amplitudes, delivered = np.zeros((lanes, *self._action_shape[:3], 3)), np.zeros_like(wrench)
        for coils, rows, edges in self._groups:
            ends, commanded = self._ends[edges], (slice(None), edges[:, None], np.flatnonzero(rows))
            rotations = rotation[:, ends].reshape(-1, 2, 3, 3)
            pairs = pose_pairs(self._model, r[:, edges].reshape(-1, 3), rotations, coils, rows)
            found = self._allocator(pairs, wrench[commanded].reshape(len(rotations), -1))
            found = within_peak(found, coils, np.tile(self._share[edges], (lanes, 1)))
            amplitudes[:, ends, self._carrier[edges, None]] = found.reshape(lanes, -1, 2, 2, 3)
            delivered[commanded] = pairs.wrench(found).reshape(lanes, len(edges), -1)
        return amplitudes, delivered
