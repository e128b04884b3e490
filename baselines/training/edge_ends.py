"""A swarm as a batch of small problems for one shared policy: each end of each edge is a lane."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from baselines.rl.agent import slot_entries
from baselines.rl.features import EdgeFeatures
from baselines.wrapping.edge_wrappers import EdgeWrenchAction
from magswarm_env import Task, parallel_vector_env
from magswarm_env.base.checks import Array


class EdgeEnds(VectorEnv[Array, Array, Array]):
    """`swarms` episodes of `steps` holds. An end sees its `EdgeFeatures`, sets its force, and gets its body's reward.

    It is for `MagSwarmVecEnv` alone, which resets all the ends of a swarm together.
    """

    metadata = {"autoreset_mode": AutoresetMode.DISABLED}  # noqa: RUF012 (Gymnasium's convention)

    def __init__(self, task: Task, swarms: int, steps: int, reward_scale: float) -> None:
        agents = parallel_vector_env(task, swarms, rewards="own", max_episode_steps=steps, autoreset_mode="Disabled")
        self._env: Any = EdgeWrenchAction(agents)
        self._bodies = agents.layout.ends.ravel()
        self._slots = agents.layout.end_slots.ravel()
        self._entries = slot_entries(agents.layout)[self._slots]
        self._features = EdgeFeatures(task)
        self._scale = reward_scale
        self._before: Array | None = None
        self._after: Array | None = None
        self.num_envs = swarms * len(self._bodies)
        self.single_observation_space = Box(-EdgeFeatures.LIMIT, EdgeFeatures.LIMIT, (self._features.size,), np.float32)
        self.single_action_space = Box(-1, 1, (3,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _see(self, observations: Array, fresh: Array) -> Array:
        at_ends = observations[:, self._bodies[:, None], self._entries].reshape(self.num_envs, -1)
        seen, self._after = self._features(at_ends, self._before, fresh)
        return seen

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        ends = len(self._bodies)
        fresh = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observations, _ = self._env.reset(seed=seed and seed[::ends], options={"reset_mask": fresh[::ends]})
        return self._see(observations, fresh), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        swarms, bodies, entries = self._env.action_space.shape
        asked = np.zeros((swarms, bodies, entries // 3, 3))
        asked[:, self._bodies, self._slots] = actions.reshape(swarms, -1, 3)
        observations, rewards, *flags, _ = self._env.step(asked.reshape(swarms, bodies, entries))
        self._before = self._after
        terminated, truncated = (flag.repeat(len(self._bodies)) for flag in flags)
        seen = self._see(observations, np.zeros(self.num_envs, bool))
        return seen, self._scale * rewards[:, self._bodies].ravel(), terminated, truncated, {}
