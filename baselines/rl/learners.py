"""PPO and SAC from Stable-Baselines3, with our defaults, on the native vector env."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from stable_baselines3 import PPO, SAC

from baselines.network import Network
from baselines.rl.agent import Settings
from baselines.rl.features import Features
from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import ResidualAction, WrenchAction
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array

Learner = PPO | SAC


class _Activation(torch.nn.Module):
    """That of `Network`, so that the actor runs in our kernel."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * torch.rsqrt(1 + x * x)


class _Seen(VectorWrapper):
    """Shows `Features`, and shapes and scales the reward. For `MagSwarmVecEnv` alone.

    The score is a worst error, while the task's reward cares most about the typical one. So a term is added that is
    flat at zero error and steepest at a third of the tolerance.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], task: Task, reward_scale: float) -> None:
        super().__init__(env)
        self._features = Features(task)
        self._scale = reward_scale
        self._position_tolerance = task.position_tolerance
        self._attitude_tolerance = task.attitude_tolerance
        self.single_observation_space = gym.spaces.Box(-5, 5, (self._features.size,), np.float32)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._before: Array | None = None
        self._integral: Array | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        fresh = (options or {}).get("reset_mask", np.ones(self.num_envs, bool))
        observation, info = self.env.reset(seed=seed, options=options)
        seen, self._integral = self._features(observation, self._before, fresh)  # the other lanes, over again
        return seen, info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        self._before = self._integral
        seen, self._integral = self._features(observation, self._before, np.zeros(self.num_envs, bool))
        position_miss = info["position_error"] / self._position_tolerance
        attitude_miss = info["attitude_error"] / self._attitude_tolerance
        miss = np.maximum(position_miss, attitude_miss)
        return seen, (reward + ~terminated / (1 + 3 * miss * miss)) * self._scale, terminated, truncated, info


def default_settings(algorithm: str, actions: str, task: Task) -> Settings:
    """The steps, the lanes, and arguments for Stable-Baselines3. The discount follows the task's time scale."""
    rate = task.sensors.position_bandwidth if task.slides.any() else task.sensors.attitude_bandwidth / 2
    gamma = round(max(1 - 0.05 * rate * task.hold, 0.9), 4)
    learner: Settings
    if algorithm == "sac":
        learner = {
            "batch_size": 256,
            "gradient_steps": 2,
            "buffer_size": 300_000,
            "learning_starts": 10_000,
            "n_steps": 3,
        }
        return {"steps": 300_000, "lanes": 64, "gamma": gamma, "learning_rate": 2e-3, "tau": 0.02, **learner}
    learner = {"n_steps": 128, "batch_size": 2048, "n_epochs": 4, "gae_lambda": 0.95}
    if actions == "amplitude":
        learner["log_std_last"] = -4.5
    steps = {"amplitude": 5_000_000, "wrench": 1_500_000, "residual": 1_000_000}[actions]
    spread = {"amplitude": -1.0, "wrench": -1.2, "residual": -1.5}[actions]
    return {"steps": steps, "lanes": 128, "gamma": gamma, "learning_rate": 2e-3, "log_std_init": spread, **learner}


def make_learner(algorithm: str, actions: str, task: Task, seed: int, settings: Settings) -> Learner:
    """The model, with its env."""
    given = {
        name: value
        for name, value in settings.items()
        if name not in ("steps", "lanes", "log_std_init", "log_std_last")
    }
    env: VectorEnv[Any, Any, Any] = MagSwarmVectorEnv(task, settings["lanes"])
    if actions != "amplitude":
        wrapper: Any = {"wrench": WrenchAction, "residual": ResidualAction}[actions]
        env = wrapper(env)
    policy: dict[str, Any] = {"net_arch": [64, 64], "activation_fn": _Activation, "optimizer_kwargs": {"fused": True}}
    if algorithm == "sac":
        # Millimetres need a narrow policy, so the entropy aimed at is well under the default of −1 an entry.
        given |= {"ent_coef": "auto_0.002", "target_entropy": -2.0 * env.single_action_space.shape[0]}  # type: ignore[index]
    else:
        policy["log_std_init"] = settings["log_std_init"]
    lanes = MagSwarmVecEnv(_Seen(env, task, 3 * (1 - settings["gamma"])))
    kind = SAC if algorithm == "sac" else PPO
    return kind("MlpPolicy", lanes, policy_kwargs=policy, seed=seed, device="cpu", **given)


def anneal(model: Learner, settings: Settings) -> None:
    """Lower the learning rate for the next round, and the exploration noise too if the settings ask.

    A policy learns to fight its own exploration with high gains, and those then amplify the sensors' noise.
    """
    done = model.num_timesteps / settings["steps"]
    model.lr_schedule = lambda _: (1 - done) * settings["learning_rate"]
    if "log_std_last" in settings:
        ceiling = np.interp(done, (0.2, 0.7), (settings["log_std_init"], settings["log_std_last"]))
        model.policy.log_std.data.clamp_(max=float(ceiling))


def actor_network(model: Learner) -> Network:
    """The mean action, before it is clipped or squashed."""
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    weights = tuple(layer.weight.detach().numpy().astype(float) for layer in layers)
    biases = tuple(layer.bias.detach().numpy().astype(float) for layer in layers)
    return Network(weights, biases)
