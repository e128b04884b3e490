"""A rig as the episodes see it: a vector environment of one lane."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from hardware_env import HardwareEnv, LinkError, VirtualRig, Wiring
from hardware_env.log import new_log_path
from hardware_env.view import RigView
from hardware_env.wiring import wiring_of
from leaderboards.results.result import Backend, Result
from magswarm_env import Task
from magswarm_env.base.checks import Array, Frozen


class Platform(Frozen):
    """What a row runs on.

    Attributes:
        backend, errors, rig_seed, rough_rig: As in `Result`. With a `rig_seed`, each chunk makes that rig for itself.
        ports: The `Wiring.address` of the rig that is attached to the `WorkerCache`, if that is the one.
    """

    backend: Backend = "sim"
    errors: Literal["true", "measured"] = "true"
    rig_seed: int | None = None
    rough_rig: bool = False
    ports: tuple[str, ...] = ()


def virtual_platform(rig_seed: int | None, rough: bool = False) -> Platform:
    """That virtual rig, or with None the simulator."""
    return Platform() if rig_seed is None else Platform(backend="virtual-rig", rig_seed=rig_seed, rough_rig=rough)


class RigLane:
    """The part of `MagSwarmVectorEnv` that episodes use. Making one connects to the rig.

    Its observations are raw, since it is connected before a policy says what it wants to see.

    Attributes:
        platform: Its backend is the one that the driver states.
    """

    def __init__(self, task: Task, rig: Wiring | VirtualRig) -> None:
        wiring = wiring_of(rig)
        log = None if wiring.logs is None else new_log_path(wiring.logs, task)
        self._virtual = None if isinstance(rig, Wiring) else rig
        self._env = HardwareEnv(task, wiring.ports, wiring.marker, log, driver=wiring.driver, observe="raw")
        self.view = RigView(self._env, self._virtual)
        self.view.path(np.arange(1), 1)  # compiles now, not while the coils are on
        self._env.connect()
        self.platform = Platform(
            backend="hardware" if self._env.backend == "hardware" else "virtual-rig",
            errors="true" if self._virtual else "measured",
            rough_rig=bool(self._virtual and self._virtual.hidden.rough),
            ports=wiring.address,
        )

    def reset(self, seed: Sequence[int]) -> tuple[Array, dict[str, Any]]:
        if self._virtual:
            self._virtual.put_back()
        observation, info = self._env.reset(seed=seed[0])
        return observation[None], info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._env.step(actions[0])
        info |= self.view.errors()
        lanes = {key: np.array([value], object if key == "reason" else None) for key, value in info.items()}
        return observation[None], np.array([reward]), np.array([terminated]), np.array([truncated]), lanes

    def stop(self) -> None:
        """Switch the coils off."""
        self._env.stop()

    def close(self) -> None:
        self._env.close()


def require_link(results: Sequence[Result]) -> None:
    """Raise if a lost link cut any of `results` short. Call it once they are saved."""
    for last in (result.episodes[-1] for result in results):
        if last.ending == "link_lost":
            raise LinkError(f"stopped early, with the episodes so far saved: {last.cause}")
