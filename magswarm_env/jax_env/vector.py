"""A functional env as Gymnasium's `VectorEnv`. Gymnasium's own adapter cannot reset a state that is a tree."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from magswarm_env.base.arrays import AnyArray
from magswarm_env.base.checks import InputError, require_shape, whole_number
from magswarm_env.loop.rules import HORIZON, RUNNING


def _next_step(env: Any, state: Any, actions: AnyArray, key: AnyArray) -> tuple[Any, AnyArray]:
    """Lanes that had ended start anew. The others take their step."""
    key, for_starts = jax.random.split(key)
    had_ended = state.info["ending"] != RUNNING
    after = jax.vmap(env.step)(state, actions).state

    def restarted() -> Any:
        fresh, _ = jax.vmap(env.reset)(jax.random.split(for_starts, len(actions)))
        return jax.vmap(lambda anew, *both: jax.tree.map(functools.partial(jnp.where, anew), *both))(
            had_ended, fresh, after
        )

    return jax.lax.cond(had_ended.any(), restarted, lambda: after), key


class FunctionalVectorEnv(VectorEnv[AnyArray, AnyArray, AnyArray]):
    """It takes and gives JAX's arrays, and resets a lane in the step after its end.

    Attributes:
        state: All lanes' `EnvState`; None before the first reset.
    """

    def __init__(self, env: Any, num_envs: int) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "jax": True}
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space
        self.observation_space = batch_space(env.observation_space, num_envs)
        self.action_space = batch_space(env.action_space, num_envs)
        self.state: Any = None
        self._reset = jax.jit(jax.vmap(env.reset))
        self._step = jax.jit(functools.partial(_next_step, env))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[AnyArray, Any]:
        if options:
            raise InputError(f"the functional env's reset takes no options, got {', '.join(options)}")
        super().reset(seed=seed)
        self._key, key = jax.random.split(jax.random.key(self.np_random.integers(2**31)))
        self.state, observation = self._reset(jax.random.split(key, self.num_envs))
        return observation, dict(self.state.info)

    def step(self, actions: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray, dict[str, Any]]:
        if self.state is None:
            raise ResetNeeded("call reset() before step()")
        actions = jnp.asarray(actions, float)
        require_shape("actions", actions.shape, self.action_space.shape or ())
        self.state, self._key = self._step(self.state, actions, self._key)
        ending = self.state.info["ending"]
        return self.state.observation, self.state.reward, ending > HORIZON, ending == HORIZON, dict(self.state.info)
