"""The agents of the PettingZoo env, for a whole batch of episodes at once."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorWrapper
from gymnasium.vector.utils import batch_space

from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.interface.agents import REWARD_SHARING, AgentLayout
from magswarm_env.interface.breakdown import Breakdown
from magswarm_env.tasks import Task
from magswarm_env.vector import MagSwarmVectorEnv


class MagSwarmParallelVectorEnv(VectorWrapper):
    """A Gymnasium vector env whose observations, actions and rewards have an axis of agents after that of the lanes.

    Lane i equals `parallel_env` on `seed + i`. A lane's agents end together, so its flags and info have no such axis.

    Attributes:
        env: The vector env under it, with the task and the true state.
        layout: The `AgentLayout`.
        observation_names: One for each entry of an agent's observation.
    """

    env: MagSwarmVectorEnv
    _sent: Array | None = None

    def __init__(
        self, task: str | Task, num_envs: int, *, rewards: str = "shared", messages: int = 0, **options: Any
    ) -> None:
        super().__init__(MagSwarmVectorEnv(task, num_envs, **options))
        if self.env.autoreset_mode is AutoresetMode.SAME_STEP:
            raise InputError('agents need each episode\'s last step whole: autoreset_mode is "NextStep" or "Disabled"')
        self.layout = AgentLayout(self.env.task, self.env.observe, messages)
        self.observation_names = self.layout.names
        own = choose("rewards", rewards, REWARD_SHARING) == "own"
        self._own_rewards = Breakdown(self.env) if own else None
        self._agents = agents = len(self.env.task.bodies)
        self.single_observation_space = batch_space(self.layout.space(), agents)
        self.single_action_space = Box(-1, 1, (agents, self.layout.action_size + self.layout.sent_size), np.float32)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def state(self) -> Array:
        """(lanes, entries) the whole observations, for centralised training."""
        self.env._require_start("state()")
        return self._whole.copy()

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """As `MagSwarmVectorEnv.reset`."""
        self._whole, info = self.env.reset(seed=seed, options=options)
        return self._local(), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply `actions` (lanes, agents, entries) for one hold. The rewards are (lanes, agents)."""
        actions, self._sent = self.layout.split(finite_array("actions", actions, self.action_space.shape or ()))
        self._whole, reward, terminated, truncated, info = self.env.step(self.layout.action(actions))
        rewards = (
            self._own_rewards.body_rewards() if self._own_rewards else np.repeat(reward[:, None], self._agents, axis=1)
        )
        return self._local(), rewards, terminated, truncated, info

    def _local(self) -> Array:
        return self.layout.observations(self._whole, self._sent, fresh=self.env._batch.steps == 0)


def parallel_vector_env(task: str | Task, num_envs: int, **options: Any) -> MagSwarmParallelVectorEnv:
    """`num_envs` copies of `parallel_env`, with its options, stepped as arrays on all cores."""
    return MagSwarmParallelVectorEnv(task, num_envs, **options)
