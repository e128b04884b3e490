"""Ask a policy what it would do near its target, without running an episode."""

import math

import numpy as np

from baselines import Rates
from leaderboards.bounds.forces import Forces, Surroundings
from leaderboards.bounds.items import declared_models
from leaderboards.bounds.law import rates_for
from leaderboards.bounds.noise import free_axes
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import PolicyFault
from leaderboards.metrics.kinds import Kind, free_kinds
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.plant import target_attitudes
from magswarm_env.physics.rotations import to_matrix, to_quaternion
from magswarm_env.view import View

_MOST_COORDINATES = 32
_MOST_STEPS = 20


class Probe:
    """A task's free coordinates, for a target that stands still. Errors and rates are (lanes, coordinates).

    Attributes:
        free: (edges + n, 3) which entries of an acceleration they are.
        kinds: The kind of each one's error.
        tolerances: (coordinates,) [m, rad].
        independent: Whether every edge can change without the others.
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._layout = ObservationLayout(task)
        self.free = free_axes(task)
        self.kinds = [Kind.POSITION] * int(task.edge_slides.sum()) + [Kind.ATTITUDE] * int(task.turns.sum())
        self.tolerances = np.array([kind.tolerance(task) for kind in self.kinds])
        # An observation is linear in the estimates, so decoding unit vectors tells how to write one.
        seen = self._layout.decode(np.eye(2 * len(self.kinds), len(self._layout.names)))
        parts = (seen.position_error, seen.attitude_error), (seen.velocity, seen.angular_velocity)
        self._encoding = np.linalg.pinv(np.hstack([np.concatenate(part, axis=1)[:, self.free] for part in parts]))
        self._phase = np.array([name.endswith(".cos") for name in self._layout.names], np.float32)
        moving = task.incidence.T * task.slides.T[:, None]
        self._placing = np.linalg.pinv(moving)
        self.independent = np.linalg.matrix_rank(moving).sum() == task.edge_slides.sum()
        self._drives: dict[int, MagSwarmVectorEnv] = {}

    def observation(self, error: Array, rate: Array) -> Array:
        """What a policy sees of these estimates."""
        observation = np.tile(self._phase, (len(error), 1))
        observation[:, : len(self._encoding)] = np.hstack([error, rate]) @ self._encoding
        return observation

    def scene(self, error: Array, action: Array) -> Surroundings:
        """The bodies at these true errors, with the amplitudes that the loop's limits make of `action`."""
        task = self._task
        vectors = np.zeros((len(error), *self.free.shape))
        vectors[:, self.free] = error
        edges, turns = np.split(vectors, [len(task.edges)], axis=1)
        if len(error) not in self._drives:
            self._drives[len(error)] = MagSwarmVectorEnv(task.replace(delay=0, randomised=()), len(error))
        (env := self._drives[len(error)]).reset()
        env.step(action)
        position = task.target + np.einsum("aie,lea->lia", self._placing, edges)
        return Surroundings(
            position, to_matrix(to_quaternion(turns, target_attitudes(task))), View(env).amplitudes.copy()
        )


def _actions(built: BuiltPolicy, observation: Array, steps: int) -> Array:
    """(steps, lanes, entries) for observations that stay as they are."""
    if len(observation) == 1 or built.takes_batches:
        try:
            caller = built.start()
            return np.array([caller(observation) for _ in range(steps)])
        except PolicyFault:
            if len(observation) == 1:
                raise
    return np.concatenate([_actions(built, each[None], steps) for each in observation], axis=1)


def response(built: BuiltPolicy, rates: Rates) -> dict[Kind, float]:
    """For each kind of error, the least share of the declared stiffness αΛ and damping α + Λ that the policy shows.

    Each coordinate in turn is shown one tolerance off, and then moving at Λ tolerances a second, either way. The
    strongest answer within 1/α counts, so a policy may filter. It is taken on the policy's coil model, if it names one.
    Empty in orbit, where free motion is part of the law; for over 32 coordinates; for a policy that works from raw
    readings, and so need not heed the estimates; and if the policy fails.
    """
    task = built.task
    if task.orbit or built.observe == "raw" or task.edge_slides.sum() + task.turns.sum() > _MOST_COORDINATES:
        return {}
    probe = Probe(task)
    if not probe.independent:
        return {}
    alpha, lam = np.transpose([rates_for(rates, kind) for kind in probe.kinds])
    off = np.diag(probe.tolerances)
    error = np.vstack([off, 0 * off, -off, 0 * off])
    rate = np.vstack([0 * off, lam * off, 0 * off, -lam * off])
    steps = min(math.ceil(1 / (alpha.min() * task.hold)), _MOST_STEPS)
    try:
        actions = _actions(built, probe.observation(error, rate), steps)
    except PolicyFault:
        return {}
    if not np.isfinite(actions).all():
        return {}
    scene = probe.scene(np.tile(error, (steps, 1)), actions.reshape(-1, task.action_size))
    models = declared_models(task, built.policy)
    given = Forces(task, bool(models)).mean(scene, models[-1] if models else None)[:, probe.free]
    given = np.diagonal(given.reshape(steps, 2, 2, len(off), len(off)), axis1=3, axis2=4)
    declared = 2 * off.diagonal() * lam * np.array([alpha, alpha + lam])
    shares = ((given[:, 1] - given[:, 0]) / declared).max(axis=0)
    return {kind: float(shares[:, np.array(probe.kinds) == kind].min()) for kind in free_kinds(task)}
