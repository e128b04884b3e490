"""The Gymnasium environment."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from magswarm_env.base.checks import Array, InputError, finite_array, whole_number
from magswarm_env.interface.core import Core
from magswarm_env.interface.info import Info, LastInfo
from magswarm_env.interface.registration import GivenTask
from magswarm_env.loop.marks import Reward
from magswarm_env.loop.readings import Observe
from magswarm_env.loop.rules import HORIZON, REASONS, RUNNING
from magswarm_env.simulator.state import State

if TYPE_CHECKING:
    from magswarm_env.render.window import Window


class MagSwarmEnv(Core, gym.Env[Array, Array]):
    """One simulated rig: a batch of one lane through the kernels of the vector environment.

    Args:
        task: A `Task`, or the id of a shipped one.
        render_mode: None, "rgb_array", or "human" for a window that each step redraws.
        numeric_info: Leave the text `reason` out of `info`, which then has the same NumPy numbers on every step.
        observe: "estimates", or "raw" to follow them with the hold's own `Readings`. It is no part of the task.
        reward: "dense", or "steady" for a return that orders policies as the score does. Nor is this.
        privileged_info: Add `info["privileged_state"]`: the true state and the hidden draws, for a critic.
        detailed_info: Add the true error and the reward of each axis and of each body to `info`.
        **options: `fidelity`, `field`, `coupling`, `noise`, `disturbance`, `mismatch` and `delay`; see `Task`.
    """

    metadata: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012 (Gymnasium's convention)
    _window: "Window | None" = None

    def __init__(
        self,
        task: GivenTask,
        render_mode: str | None = None,
        *,
        numeric_info: bool = False,
        observe: Observe = "estimates",
        reward: Reward = "dense",
        privileged_info: bool = False,
        detailed_info: bool = False,
        **options: Any,
    ) -> None:
        self._build(task, 1, render_mode, numeric_info, options, observe, reward, privileged_info, detailed_info)
        self._action_shape = (self.task.action_size,)
        self.action_space = self._lane_action_space()
        self.observation_space = self._batch.layout.space()

    @property
    def state(self) -> State:
        """A copy of the true state."""
        return self._state(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode. `options` may set `position`, `velocity`, `rotation` and `angular_velocity`."""
        seed = None if seed is None else whole_number("seed", seed, 0)
        if options and "minari_autoseed" in options:  # Minari passes its own option on
            options = {name: value for name, value in options.items() if name != "minari_autoseed"}
        self._reset(self._batch.lanes, [seed], options)
        super().reset(seed=seed)
        if self.render_mode == "human":
            self.render()
        return self._shown(self._batch.observation[0].copy(), self._finished(self._report()[1]))

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Apply `action` for one hold. A wrong shape or a non-finite value raises before anything moves."""
        self._require_start("step()")
        batch = self._batch
        if (ending := batch.ending.item()) > HORIZON:
            raise ResetNeeded(f"the episode has ended ({REASONS[ending]}): call reset() before step()")
        batch.step(finite_array("action", action, self._action_shape))
        reward, info = self._report()
        ending = info["ending"]
        if ending or self._numeric_info:
            info = self._finished(info)
        if self.render_mode == "human":
            self.render()
        observation, info = self._shown(batch.observation[0].copy(), info)
        truncated = ending != RUNNING and batch.steps.item() >= batch.horizon
        return observation, reward, ending > HORIZON, truncated, info

    def render(self) -> Any:
        """(360, 640, 3) bytes for "rgb_array". For "human", redraw the window."""
        if self.render_mode is None:
            raise InputError('render() needs a mode: pass render_mode="rgb_array" or "human" to gymnasium.make')
        frame = self._paint(0, self.state)
        if self.render_mode == "rgb_array":
            return frame
        from magswarm_env.render.window import Window

        self._window = self._window or Window(self.task.name, self.metadata["render_fps"])
        return self._window.show(frame)

    def close(self) -> None:
        """Close the window, if there is one."""
        window = self._window
        self._window = None
        if window:
            window.close()

    def _report(self) -> tuple[float, dict[str, Any]]:
        batch = self._batch
        ((position, attitude, reward),) = batch.report.tolist()
        ((cost, success),) = batch.marks.tolist()
        info: dict[str, Any] = Info()
        info["position_error"] = position
        info["attitude_error"] = attitude
        info["power"] = batch.power.item()
        info["ending"] = batch.ending.item()
        info["cost"] = cost
        info["is_success"] = success > 0
        if self._privileged or self._breakdown:
            info.update({key: values[0] for key, values in self._further_info().items()})
        return reward, info

    def _finished(self, info: dict[str, Any]) -> dict[str, Any]:
        """`info` as the caller gets it: with a `reason` at an ending, or as NumPy's numbers, which TorchRL needs."""
        if self._numeric_info:
            info["is_success"] = int(info["is_success"])  # Gymnasium's batches would keep NumPy's booleans as objects
            return {key: np.asarray(value)[()] for key, value in info.items()}
        return LastInfo(info) if info["ending"] else info
