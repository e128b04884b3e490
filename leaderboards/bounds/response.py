"""What a policy with a linear law and the true coils make of a state of the loop."""

from typing import NamedTuple

import numpy as np

from baselines import StateSpace
from baselines.control.stack import FeedbackController
from leaderboards.bounds.forces import Forces, Surroundings
from leaderboards.bounds.probe import Probe
from leaderboards.entries.built import BuiltPolicy
from magswarm_env.base.checks import Array, real_array


def has_linear_law(policy: object) -> bool:
    """Whether it declares one, or is one of our controllers on the tracking law."""
    declared = isinstance(getattr(policy, "state_space", None), StateSpace)
    return declared or (isinstance(policy, FeedbackController) and policy.rates is not None)


class Linearised(NamedTuple):
    """The outputs of a `Response` as `constant + jacobian · inputs`."""

    constant: Array
    jacobian: Array

    def at(self, inputs: Array) -> Array:
        return self.constant + inputs @ self.jacobian.T


class Response:
    """Its inputs are, for m free coordinates, the true errors, the estimated errors, the estimated rates, and then the
    policy's k states. Its outputs are the m true mean accelerations, and the next states.

    Attributes:
        declared: The policy's own account of this, if it gives one.
        states: k.
    """

    def __init__(self, built: BuiltPolicy) -> None:
        self._built = built
        self.probe = Probe(built.task)
        self.forces = Forces(built.task)
        self.declared: StateSpace | None = getattr(built.policy, "state_space", None)
        self.states = len(self.declared.A) if self.declared else 2 * len(self.probe.kinds)

    def _as_state(self, states: Array) -> object:
        """A controller of ours has two memories, each with further rows for wheels."""
        if self.declared:
            return states.copy() if self.states else None
        free = self.probe.free
        memories = np.zeros((2, len(states), len(free) + len(self._built.task.bodies), 3))
        memories[:, :, : len(free)][:, :, free] = np.split(states, 2, axis=1)
        return tuple(memories)

    def _from_state(self, state: object, lanes: int) -> Array:
        if not self.states:
            return np.zeros((lanes, 0))
        if self.declared:
            return real_array("its state", state, (lanes, self.states))  # type: ignore[arg-type]
        free = self.probe.free
        return np.hstack([memory[:, : len(free)][:, free] for memory in state])  # type: ignore[attr-defined]

    def __call__(self, inputs: Array) -> tuple[Array, Surroundings]:
        """The outputs (lanes, m + k) for `inputs` (lanes, 3m + k), and the scene that gives the accelerations."""
        m = len(self.probe.kinds)
        error, estimate, rate, states = np.split(inputs, [m, 2 * m, 3 * m], axis=1)
        caller = self._built.start()
        caller.resume(self._as_state(states))
        scene = self.probe.scene(error, caller(self.probe.observation(estimate, rate)))
        accelerations = self.forces.mean(scene)[:, self.probe.free]
        return np.hstack([accelerations, self._from_state(caller.state, len(inputs))]), scene

    def linearise(self, point: Array, steps: Array) -> Linearised:
        """By central differences of `steps` about `point`."""
        above, below = np.split(self(point + np.vstack([np.diag(steps), -np.diag(steps)]))[0], 2)
        jacobian = (above - below).T / (2 * steps)
        return Linearised(np.mean(above + below, axis=0) / 2 - jacobian @ point, jacobian)

    def least_steps(self) -> Array:
        """(3m + k,) changes of the inputs that are far inside the linear range, and far above rounding."""
        observed = 1e-3 * np.tile(self.probe.tolerances, 2)
        if self.declared is None:
            return np.concatenate([observed[: len(observed) // 2], observed, observed])
        states = np.abs(self.declared.B) @ observed
        for _ in range(self.states):  # for the states that only other states feed
            states = np.where(states > 0, states, np.abs(self.declared.A) @ states)
        return np.concatenate([observed[: len(observed) // 2], observed, np.where(states > 0, states, 1e-6)])
