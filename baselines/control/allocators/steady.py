"""The allocator "inverse" on a task with a steady drive, where a winding has one current and no phase."""

import numpy as np

from baselines.control.actuators import Actuators
from baselines.control.messages import Actuation, Command
from baselines.control.situation import Situation
from magswarm_env.base.checks import Array
from magswarm_env.dynamics.linear import quadratic_forms

_STARTS = 6
_STEPS = 16
_POLISHING = 4  # of those steps: the last, which lower only the miss
_DAMPING = 1e-9
_POWER_WEIGHT = 1e-3  # beside the miss, in choosing between the starts


class SteadyAllocator:
    """See `Allocator`. It takes all bodies at once, and has no memory.

    The accelerations are quadratic in the currents. From a few fixed starts, Newton's steps seek the least currents
    that give the command. Currents beyond a peak are scaled back together.
    """

    def __init__(self, actuators: Actuators) -> None:
        task = actuators.model.task
        self._actuators = actuators
        self._driven = np.array([body.coil.driven_dipole > 0 for body in task.bodies]).ravel()
        self._magnets = 1.0 * (task.magnets[:, 0, 1] > 0).ravel()
        self._starts = np.random.default_rng(0).normal(size=(_STARTS, len(self._driven))) * self._driven

    def allocate(self, situation: Situation, command: Command, memory: None) -> tuple[Actuation, None]:
        actuators = self._actuators
        matrices, strength = situation.forms
        forms = quadratic_forms(actuators.model.dynamics.coils, matrices) / strength[..., None, None]
        wanted = actuators.from_edges(command.acceleration) / strength
        currents = self._solve(forms[:, None], wanted[:, None])
        given = self._given(forms[:, None], currents)
        cost = np.linalg.norm(given - wanted[:, None], axis=-1) + _POWER_WEIGHT * (currents**2).sum(axis=-1)
        best = np.arange(len(cost)), cost.argmin(axis=1)
        n, _, _, axes = actuators.model.task.action_shape
        action = np.zeros((len(cost), n, 2, axes), np.float32)
        action[:, :, 1] = currents[best].reshape(-1, n, 3)[..., :axes]
        return Actuation(action.reshape(len(cost), -1), actuators.to_edges(given[best] * strength)), None

    def _given(self, forms: Array, currents: Array) -> Array:
        """(lanes, starts, m) by `currents` (lanes, starts, 3n), which are in peaks."""
        dipoles = (currents + self._magnets)[..., None, :]
        return np.vecdot(np.matvec(forms, dipoles), dipoles)

    def _solve(self, forms: Array, wanted: Array) -> Array:
        """(lanes, starts, 3n) currents within their peaks."""
        currents = self._starts * np.sqrt(np.linalg.norm(wanted, axis=-1, keepdims=True))
        for step in range(_STEPS):
            slopes = 2 * np.matvec(forms, (currents + self._magnets)[..., None, :]) * self._driven
            kept = currents if step >= _STEPS - _POLISHING else currents / 2
            miss = wanted - self._given(forms, currents) + np.matvec(slopes, currents - kept)
            gram = slopes @ slopes.mT + _DAMPING * np.eye(wanted.shape[-1])
            currents = kept + np.vecmat(np.linalg.solve(gram, miss[..., None])[..., 0], slopes)
            currents /= np.maximum(np.abs(currents).max(axis=-1, keepdims=True), 1.0)
        return currents
