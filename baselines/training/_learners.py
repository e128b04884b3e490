"""PPO and SAC from Stable-Baselines3, with our defaults, on the native vector env."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from stable_baselines3 import PPO, SAC

from baselines._levels import Features, make_level
from baselines._network import Network
from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import _VectorLevel
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env._checks import Array


class _Activation(torch.nn.Module):
    """That of `Network`, so that the actor runs in our kernel."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * torch.rsqrt(1 + x * x)


class _Seen(VectorWrapper):
    """Shows `Features`, and scales the reward so that a return is of order one. For `MagSwarmVecEnv` alone."""

    def __init__(self, env: VectorEnv[Any, Any, Any], task: Task, reward_scale: float) -> None:
        super().__init__(env)
        self._features, self._scale = Features(task), reward_scale
        self.single_observation_space = gym.spaces.Box(-5, 5, (self._features.size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._before: Array | None = None
        self._integral: Array | None = None

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        fresh = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observation, info = self.env.reset(seed=seed, options=options)
        seen, self._integral = self._features(observation, self._before, fresh)  # the other lanes, over again
        return seen, info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._before = self._integral
        seen, self._integral = self._features(observation, self._before, np.zeros(self.num_envs, bool))
        return seen, reward * self._scale, terminated, truncated, info


def default_settings(algorithm: str, actions: str, task: Task) -> dict[str, Any]:
    """The steps, the lanes, and arguments for Stable-Baselines3. The discount follows the task's time scale."""
    rate = task.sensors.position_bandwidth if task.slides.any() else task.sensors.attitude_bandwidth / 2
    gamma = round(max(1 - 0.05 * rate * task.hold, 0.9), 4)
    learner: dict[str, Any]
    if algorithm == "sac":
        learner = {
            "batch_size": 256,
            "gradient_steps": 2,
            "buffer_size": 300_000,
            "learning_starts": 10_000,
            "n_steps": 3,
        }
        return {"steps": 600_000, "lanes": 64, "gamma": gamma, "learning_rate": 2e-3, "tau": 0.02, **learner}
    learner = {"n_steps": 128, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.95}
    steps, spread = {"amplitude": (4_000_000, -1.0), "wrench": (1_500_000, -1.2), "residual": (1_000_000, -1.5)}[
        actions
    ]
    return {"steps": steps, "lanes": 128, "gamma": gamma, "learning_rate": 2e-3, "log_std_init": spread, **learner}


def make_learner(algorithm: str, actions: str, task: Task, seed: int, settings: dict[str, Any]) -> Any:
    """The model, with its env. Its learning rate is for the caller to lower."""
    given = {name: value for name, value in settings.items() if name not in ("steps", "lanes", "log_std_init")}
    env: VectorEnv[Any, Any, Any] = MagSwarmVectorEnv(task, settings["lanes"])
    if actions != "amplitude":
        env = _VectorLevel(env, make_level(actions, task))
    policy: dict[str, Any] = {"net_arch": [64, 64], "activation_fn": _Activation, "optimizer_kwargs": {"fused": True}}
    if algorithm == "sac":
        # Millimetres need a narrow policy, so the entropy aimed at is well under the default of −1 an entry.
        given |= {"ent_coef": "auto_0.002", "target_entropy": -2.0 * env.single_action_space.shape[0]}  # type: ignore[index]
    else:
        policy["log_std_init"] = settings["log_std_init"]
    lanes = MagSwarmVecEnv(_Seen(env, task, 5 * (1 - settings["gamma"])))
    return (SAC if algorithm == "sac" else PPO)(
        "MlpPolicy", lanes, policy_kwargs=policy, seed=seed, device="cpu", **given
    )


def actor_network(model: Any) -> Network:
    """The mean action, before it is clipped or squashed."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    weights, biases = zip(
        *([p.detach().numpy().astype(float) for p in (x.weight, x.bias)] for x in layers), strict=True
    )
    return Network(weights, biases)
