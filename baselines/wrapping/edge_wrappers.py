"""A wrench for each edge in place of amplitudes, for the PettingZoo env and for its batched form."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from pettingzoo.utils import BaseParallelWrapper  # type: ignore[import-untyped]

from baselines.coil_model.protocol import CoilModel
from baselines.rl.actions import EdgeWrench
from magswarm_env import AgentLayout
from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.parallel import MagSwarmParallelEnv, stacked_actions
from magswarm_env.parallel_vector import MagSwarmParallelVectorEnv


def _as_amplitudes(level: EdgeWrench, layout: AgentLayout, whole: Array, actions: Array) -> Array:
    """The agents' `actions` (lanes, n, entries) as their env takes them. Their messages stay at the end."""
    wrenches, sent = layout.split(actions)
    return np.concatenate([layout.actions(level(whole, wrenches)), sent], axis=-1)


class _VectorEdgeWrench(VectorWrapper):
    env: MagSwarmParallelVectorEnv

    def __init__(self, env: MagSwarmParallelVectorEnv, *args: Any, **options: Any) -> None:
        super().__init__(env)
        task = env.env.task
        self.level = EdgeWrench(task, *args, **options)
        self.single_action_space = Box(-1, 1, (len(task.bodies), self.level.size + env.layout.sent_size), np.float32)
        self.action_space = batch_space(self.single_action_space, env.num_envs)

    def state(self) -> Array:
        return self.env.state()

    def step(self, actions: Array) -> Any:
        actions = finite_array("actions", actions, self.action_space.shape or ())
        return self.env.step(_as_amplitudes(self.level, self.env.layout, self.env.state(), actions))


class EdgeWrenchAction(BaseParallelWrapper):
    """Each agent asks for a force on each of its edges. For `parallel_vector_env` it gives a vector wrapper.

    An agent's action is three entries for each slot of its observation: how it wants that neighbour to accelerate
    away from it, in the world frame. Three more follow, for its own angular acceleration, if bodies turn. An edge
    exerts the mean of what its two ends ask for, and the two allocate it. `level.units` says what 1 stands for.
    Any messages come last.

    Args:
        env: From `parallel_env` or `parallel_vector_env`, with no wrapper between.
        allocator, model: As for `WrenchAction`.
        pooled: Whether a body's edges take of its coil what they need. Otherwise each has an equal share.
    """

    def __new__(cls, env: Any = None, *args: Any, **options: Any) -> Any:
        if isinstance(env, MagSwarmParallelVectorEnv):
            return _VectorEdgeWrench(env, *args, **options)
        return super().__new__(cls)

    def __init__(
        self, env: Any, allocator: str = "noda", model: str | CoilModel = "learned", pooled: bool = False
    ) -> None:
        if not isinstance(env, MagSwarmParallelEnv):
            raise InputError(f"this wrapper takes what parallel_env or parallel_vector_env gives, got {env}")
        super().__init__(env)
        self.level = EdgeWrench(env.env.task, allocator, model, pooled)
        entries = self.level.size + env.layout.sent_size
        self.action_spaces = {agent: Box(-1, 1, (entries,), np.float32) for agent in env.possible_agents}

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def step(self, actions: dict[str, Array]) -> Any:
        if not self.env.agents:
            return self.env.step(actions)
        stacked = stacked_actions(actions, self.action_spaces)
        (own,) = _as_amplitudes(self.level, self.env.layout, self.env.state()[None], stacked[None])
        return self.env.step(dict(zip(self.action_spaces, own, strict=True)))
