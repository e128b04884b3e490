"""A swarm as a batch of small problems for one shared policy: each end of each edge is a lane."""

from typing import Any

import numpy as np

from baselines.rl.agent import slot_entries
from baselines.rl.features import EdgeFeatures
from baselines.training.shared import SharedLanes
from baselines.wrapping.edge_wrappers import EdgeWrenchAction
from magswarm_env import Task, parallel_vector_env
from magswarm_env.base.checks import Array


class EdgeEnds(SharedLanes):
    """`swarms` episodes of `steps` holds. An end sees its `EdgeFeatures`, sets a force, and gets its body's reward."""

    def __init__(self, task: Task, swarms: int, steps: int, reward_scale: float) -> None:
        agents = parallel_vector_env(task, swarms, rewards="own", max_episode_steps=steps, autoreset_mode="Disabled")
        self._bodies = agents.layout.ends.ravel()
        self._slots = agents.layout.end_slots.ravel()
        self._entries = slot_entries(agents.layout)[self._slots]
        self._features = EdgeFeatures(task)
        self._scale = reward_scale
        super().__init__(EdgeWrenchAction(agents), len(self._bodies), self._features.size, 3)

    def _see(self, observation: Array, info: dict[str, Any], state: Any, fresh: Array) -> tuple[Array, Any]:
        at_ends = observation[:, self._bodies[:, None], self._entries].reshape(self.num_envs, -1)
        return self._features(at_ends, state, fresh.repeat(self._parts))

    def _step(self, outputs: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        swarms, bodies, entries = self._env.action_space.shape
        asked = np.zeros((swarms, bodies, entries // 3, 3))
        asked[:, self._bodies, self._slots] = outputs
        observation, rewards, terminated, truncated, info = self._env.step(asked.reshape(swarms, bodies, entries))
        return observation, self._scale * rewards[:, self._bodies], terminated, truncated, info
