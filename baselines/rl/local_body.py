"""The baselines' local laws as one body flies them, for a task that scores only decentralised entries."""

from typing import Any

import numpy as np

from baselines.control.allocators.edges import EdgeAllocator
from baselines.control.laws.local import LocalLaw, PointingLaw
from baselines.control.laws.tracking import attitude_terms
from baselines.control.open_loop import Zero
from baselines.control.stack import Controller
from baselines.policy import Policy, array_memory
from baselines.rl.actions import edge_units
from baselines.rl.adapters import PerBody
from magswarm_env import AgentLayout, Task
from magswarm_env.base.checks import Array


def _within_one(vectors: Array) -> Array:
    """Scaled back along their own directions."""
    return vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1.0)


class LocalBody:
    """One body's policy at the level "edge-wrench". Its memory is the tracking law's, for its own attitude."""

    def __init__(self, task: Task, law: LocalLaw | PointingLaw) -> None:
        layout = AgentLayout(task)
        self._task = task
        self._pushes = law.parts[0] if isinstance(law, PointingLaw) else law
        self._tracking = law.parts[1] if isinstance(law, PointingLaw) else None
        self._push_unit, self._turn_unit = edge_units(task)
        self._error, self._velocity = layout.entries("position_error"), layout.entries("velocity")
        self._turn, self._spin = layout.entries("attitude_error"), layout.entries("angular_velocity")

    def predict(
        self, observation: Array, state: Array | None, episode_start: Array, deterministic: bool = True
    ) -> tuple[Array, Array | None]:
        """For (bodies, entries)."""
        task = self._task
        seen = observation.astype(float)
        push = self._pushes.pushes(seen[:, self._error] * task.length_scale, seen[:, self._velocity] * task.speed_scale)
        action = _within_one(push / self._push_unit).reshape(len(seen), -1)
        if self._tracking is None:
            return action, None
        contraction, convergence, observer = self._tracking.attitude_gains
        spin = seen[:, self._spin] * task.spin_scale
        error, rate = attitude_terms(seen[:, self._turn], spin)
        disturbance, expected = np.hsplit(array_memory(state, 6, episode_start), 2)
        if state is not None:
            disturbance = disturbance + observer * (spin - expected) * ~episode_start[:, None]
        wanted = -contraction * (spin + convergence * error) - convergence * rate - disturbance
        turn = _within_one(wanted / self._turn_unit)
        expected = spin + (disturbance + turn * self._turn_unit) * task.hold
        return np.hstack([action, turn]), np.hstack([disturbance, expected])


def on_each_body(policy: Any, task: Task) -> Policy:
    """A baseline that steers not at all, or by a local law and pairs, as a `PerBody`."""
    if isinstance(policy, PerBody):
        return policy
    if isinstance(policy, Zero):
        return PerBody(type(policy)(task, AgentLayout(task)), task)
    assert isinstance(policy, Controller)
    assert isinstance(policy.law, LocalLaw | PointingLaw)
    assert isinstance(policy.allocator, EdgeAllocator)
    level: dict[str, Any] = {"allocator": policy.allocator.of_pairs, "model": policy.coil_model}
    return PerBody(LocalBody(task, policy.law), task, actions="edge-wrench", **level)
