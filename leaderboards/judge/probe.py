"""Ask a policy what it would do near its target, without running an episode."""

import math
from typing import Any

import numpy as np

from baselines import Rates
from leaderboards.judge.budget import declared_models
from leaderboards.judge.calls import Caller, PolicyFault
from leaderboards.judge.forces import Forces, Scene
from leaderboards.results.bounds import free_kinds, tolerances
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, Task
from magswarm_env._checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics._rotations import to_matrix, to_quaternion

_MOST_COORDINATES, _MOST_STEPS = 32, 20


class Probe:
    """A task's free coordinates, for a target that stands still. Errors and rates are (lanes, coordinates).

    Attributes:
        free: (edges + n, 3) which entries of an acceleration they are.
        kinds: (coordinates,) 0 for a position, 1 for an attitude.
        independent: Whether every edge can change without the others.
    """

    def __init__(self, task: Task) -> None:
        self._task, self._layout = task, ObservationLayout(task)
        self.free, edges = np.vstack([task.edge_slides, task.turns]), len(task.edges)
        self.kinds = (np.argwhere(self.free)[:, 0] >= edges).astype(int)
        # An observation is linear in the estimates, so decoding unit vectors tells how to write one.
        seen = self._layout.decode(np.eye(2 * len(self.kinds), len(self._layout.names)))
        parts = (seen.position_error, seen.attitude_error), (seen.velocity, seen.angular_velocity)
        self._encoding = np.linalg.pinv(np.hstack([np.concatenate(part, axis=1)[:, self.free] for part in parts]))
        self._phase = np.array([name.endswith(".cos") for name in self._layout.names], np.float32)
        moving = task._incidence.T * task.slides.T[:, None]
        self._placing = np.linalg.pinv(moving)
        self.independent = np.linalg.matrix_rank(moving).sum() == task.edge_slides.sum()
        self._drives: dict[int, MagSwarmVectorEnv] = {}

    def observation(self, error: Array, rate: Array) -> Array:
        """What a policy sees of these estimates."""
        observation = np.tile(self._phase, (len(error), 1))
        observation[:, : len(self._encoding)] = np.hstack([error, rate]) @ self._encoding
        return observation

    def scene(self, error: Array, action: Array) -> Scene:
        """The bodies at these true errors, with the amplitudes that the loop's limits make of `action`."""
        task, vectors = self._task, np.zeros((len(error), *self.free.shape))
        vectors[:, self.free] = error
        edges, turns = np.split(vectors, [len(task.edges)], axis=1)
        if len(error) not in self._drives:
            self._drives[len(error)] = MagSwarmVectorEnv(task.replace(delay=0, randomised=()), len(error))
        (env := self._drives[len(error)]).reset()
        env.step(action)
        position = task.target + np.einsum("aie,lea->lia", self._placing, edges)
        return Scene(position, to_matrix(to_quaternion(turns, target_attitudes(task))), env._batch.amplitudes.copy())


def _actions(task: Task, policy: Any, observation: Array, steps: int, timeout: float | None) -> Array:
    """(steps, lanes, entries) for observations that stay as they are."""
    if len(observation) == 1 or hasattr(policy, "predict"):
        try:
            caller = Caller(policy, task.action_size, timeout)
            return np.array([caller(observation.copy()) for _ in range(steps)])
        except PolicyFault:
            if len(observation) == 1:
                raise
    return np.concatenate([_actions(task, policy, each[None], steps, timeout) for each in observation], axis=1)


def response(task: Task, policy: Any, rates: Rates, timeout: float | None) -> list[float | None]:
    """For each kind of error, the least share of the declared stiffness αΛ and damping α + Λ that the policy shows.

    Each coordinate in turn is shown one tolerance off, and then moving at Λ tolerances a second, either way. The
    strongest answer within 1/α counts, so a policy may filter. It is taken on the policy's coil model, if it names one.
    None in orbit, where free motion is part of the law, for over 32 coordinates, and if the policy fails.
    """
    found: list[float | None] = [None, None]
    if task.orbit or task.edge_slides.sum() + task.turns.sum() > _MOST_COORDINATES:
        return found
    probe, models = Probe(task), declared_models(task, policy)
    if not probe.independent:
        return found
    alpha, lam = np.transpose([rates._of(kind) for kind in probe.kinds])
    off = np.diag(np.take(tolerances(task), probe.kinds))
    error, rate = np.vstack([off, 0 * off, -off, 0 * off]), np.vstack([0 * off, lam * off, 0 * off, -lam * off])
    steps = min(math.ceil(1 / (alpha.min() * task.hold)), _MOST_STEPS)
    try:
        actions = _actions(task, policy, probe.observation(error, rate), steps, timeout)
    except PolicyFault:
        return found
    if not np.isfinite(actions).all():
        return found
    scene = probe.scene(np.tile(error, (steps, 1)), actions.reshape(-1, task.action_size))
    given = Forces(task, bool(models)).mean(scene, models[-1] if models else None)[:, probe.free]
    given = np.diagonal(given.reshape(steps, 2, 2, len(off), len(off)), axis1=3, axis2=4)
    declared = 2 * off.diagonal() * lam * np.array([alpha, alpha + lam])
    shares = ((given[:, 1] - given[:, 0]) / declared).max(axis=0)
    for kind in free_kinds(task):
        found[kind] = float(shares[:, probe.kinds == kind].min())
    return found
