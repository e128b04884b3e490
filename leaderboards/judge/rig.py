"""A rig as the runner sees it: a vector environment of one lane."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from hardware_env import HardwareEnv, LinkError, VirtualRig, Wiring
from hardware_env._log import new_log_path
from leaderboards.results.result import Result
from magswarm_env import Task
from magswarm_env._checks import Array, InputError


class RigLane:
    """The part of `MagSwarmVectorEnv` that the runner uses."""

    def __init__(self, task: Task, rig: Wiring | VirtualRig) -> None:
        if not isinstance(rig, Wiring | VirtualRig):
            raise InputError(f"rig must be a hardware_env.Wiring or a VirtualRig, got {type(rig).__name__}")
        wiring = rig if isinstance(rig, Wiring) else Wiring(rig.ports)
        self._virtual = None if isinstance(rig, Wiring) else rig
        log = None if wiring.logs is None else new_log_path(wiring.logs, task)
        self._env = env = HardwareEnv(task, wiring.ports, wiring.marker, log)
        self._batch = env._batch
        self._trace(np.arange(1), 1)  # compiles now, not while the coils are on
        env.connect()
        self.stop, self.close = env.stop, env.close
        self.durations: list[float] = []  # of the policy's calls [s], which the runner adds

    def facts(self) -> dict[str, Any]:
        """The fields of a result that come from the rig. The backend is from the handshake."""
        return {
            "backend": "hardware" if self._env.backend == "hardware" else "virtual-rig",
            "errors": "true" if self._virtual else "measured",
            "step_time": statistics.median(self.durations) if self.durations else None,
        }

    def reset(self, seed: Sequence[int]) -> tuple[Array, dict[str, Any]]:
        if self._virtual:
            self._virtual.put_back()
        observation, info = self._env.reset(seed=seed[0])
        return observation[None], info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, failed, over, info = self._env.step(actions[0])
        lanes = {key: np.array([value], object if key == "reason" else None) for key, value in info.items()}
        return observation[None], np.array([reward]), np.array([failed]), np.array([over]), lanes

    def _trace(self, lanes: Array, parts: int) -> tuple[Array, Array]:
        """Errors through the last hold: a virtual rig's true ones at its own ticks, or else the one measured."""
        states = self._virtual._last_hold()[None] if self._virtual else self._env._plant.path[:, 1:]
        return self._batch.errors(states, np.zeros(states.shape[:2]))  # a ground task's target does not move


def require_link(results: Sequence[Result]) -> None:
    """Raise if a lost link cut any of `results` short. Call it once they are saved."""
    for last in (result.episodes[-1] for result in results):
        if last.ending == "link_lost":
            raise LinkError(f"stopped early, with the episodes so far saved: {last.cause}")
