"""PPO and SAC from Stable-Baselines3, and sb3-contrib's recurrent PPO, with our defaults, on the native vector env."""

import math
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv, VectorWrapper
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from baselines.network import Network
from baselines.policies.support import EACH_BODY_NEEDS, suits_each_body
from baselines.rl.agent import Actor, Settings, require_edge_task
from baselines.rl.axes import FEATURES
from baselines.rl.features import Features
from baselines.rl.recurrent import Recurrent
from baselines.sb3 import MagSwarmVecEnv
from baselines.training.axis_lanes import BodyLanes, GroupLanes
from baselines.training.critic import Blinkers, CriticObservation
from baselines.training.edge_ends import EdgeEnds
from baselines.training.settings import MULTI_AGENT, has_axes
from baselines.wrappers import FeatureObservation, ResidualAction, WrenchAction
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array, InputError

Learner = OnPolicyAlgorithm | SAC
# The settings that Stable-Baselines3 lacks.
_OURS = (
    "steps",
    "lanes",
    "episode_steps",
    "width",
    "hidden",
    "log_std_init",
    "log_std_last",
    "privileged_critic",
    "narrow_from",
    "lead",
    "far_lead",
    "near",
    "slowing",
    "thrift",
)


class _Activation(torch.nn.Module):
    """That of `Network`, so that the actor runs in our kernel."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return x * torch.rsqrt(1 + x * x)


def _reward_scale(settings: Settings) -> float:
    return 3 * (1 - settings["gamma"])


def shaped_reward(task: Task, settings: Settings, reward: Array, terminated: Array, info: dict[str, Any]) -> Array:
    """What a learner is paid for a step, scaled so that its values are about 1.

    The score is a worst error, while the task's reward cares most about the typical one. So a term is added that is
    flat at zero error and steepest at a third of the tolerance.
    """
    miss = np.maximum(
        info["position_error"] / task.position_tolerance, info["attitude_error"] / task.attitude_tolerance
    )
    return (reward + np.logical_not(terminated) / (1 + 3 * miss * miss)) * _reward_scale(settings)


class _Shaped(VectorWrapper):
    """Pays the `shaped_reward`."""

    def __init__(self, env: VectorEnv[Any, Any, Any], task: Task, settings: Settings) -> None:
        super().__init__(env)
        self._task = task
        self._settings = settings

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(actions)
        shaped = shaped_reward(self._task, self._settings, reward, terminated, info)
        return observation, shaped, terminated, truncated, {}  # an info for each lane is costly


def training_env(algorithm: str, actions: str, task: Task, settings: Settings) -> VectorEnv[Any, Any, Any]:
    """The task as a learner meets it, at that level of action."""
    if algorithm in MULTI_AGENT:
        if not suits_each_body(task):
            raise InputError(f"{algorithm} needs {EACH_BODY_NEEDS}, which {task.name} does not have")
        return BodyLanes(task, settings)
    if actions == "edge-wrench":
        require_edge_task(task)
        swarms = max(settings["lanes"] // (2 * len(task.edges)), 1)
        return EdgeEnds(task, swarms, settings["episode_steps"], _reward_scale(settings))
    if task.controller == "decentralised":
        raise InputError(f"{task.name} scores only decentralised entries, and this agent would see all bodies at once")
    if actions == "acceleration":
        return GroupLanes(task, settings)
    privileged = bool(settings.get("privileged_critic"))
    limit = settings.get("episode_steps")
    env: Any = MagSwarmVectorEnv(
        task, settings["lanes"], numeric_info=True, privileged_info=privileged, max_episode_steps=limit
    )
    if actions != "amplitude":
        env = {"wrench": WrenchAction, "residual": ResidualAction}[actions](env)
    env = FeatureObservation(env)
    return _Shaped(CriticObservation(env, task) if privileged else env, task, settings)


def _fresh_model(algorithm: str, seed: int, settings: Settings, lanes: VecEnv, device: str) -> Learner:
    given = {name: value for name, value in settings.items() if name not in _OURS}
    width = settings.get("width", 64)
    policy: dict[str, Any] = {
        "net_arch": [width, width],
        "activation_fn": _Activation,
        "optimizer_kwargs": {"fused": True},
    }
    if settings.get("privileged_critic"):
        policy["share_features_extractor"] = False
    common = {"env": lanes, "policy_kwargs": policy, "seed": seed, "device": device, **given}
    if algorithm == "sac":
        # Millimetres need a narrow policy, so the entropy aimed at is well under the default of −1 an entry.
        entries = lanes.action_space.shape[0]  # type: ignore[index]
        return SAC("MlpPolicy", ent_coef="auto_0.002", target_entropy=-2.0 * entries, **common)
    policy["log_std_init"] = settings["log_std_init"]
    if algorithm != "recurrent-ppo":
        return PPO("MlpPolicy", **common)
    from sb3_contrib import RecurrentPPO

    policy |= {"lstm_hidden_size": settings["hidden"], "net_arch": [width]}
    return RecurrentPPO("MlpLstmPolicy", **common)


def _remove_biases(model: Learner) -> None:
    """The actor is then an odd function. With a bias it drives every axis away before it has learned anything."""
    for layer in _actor_layers(model):
        layer.bias.requires_grad_(False).zero_()


def make_learner(
    algorithm: str,
    actions: str,
    task: Task,
    seed: int,
    settings: Settings,
    lanes: VecEnv | None = None,
    device: str = "cpu",
) -> Learner:
    """The model, with its env. `lanes` is another env with the same spaces, to take its place."""
    lanes = lanes or MagSwarmVecEnv(training_env(algorithm, actions, task, settings))
    model = _fresh_model(algorithm, seed, settings, lanes, device)
    if has_axes(algorithm, actions):
        _remove_biases(model)
    if settings.get("privileged_critic"):
        blinkers: Any = Blinkers(len(FEATURES) if has_axes(algorithm, actions) else Features(task).size)
        if isinstance(model, SAC):
            model.actor.features_extractor = blinkers
        else:
            model.policy.pi_features_extractor = blinkers
    return model


def anneal(model: Learner, settings: Settings) -> None:
    """Lower the learning rate for the next round, and the exploration noise too if the settings ask.

    A policy learns to fight its own exploration with high gains, and those then amplify the sensors' noise.
    The rate also falls by the power `slowing` of that noise, so that a step stays small beside it.
    """
    done = model.num_timesteps / settings["steps"]
    rate = (1 - done) * settings["learning_rate"]
    if "log_std_last" in settings:
        narrowed = done - settings.get("narrow_from", 0.2)
        ceiling = float(np.interp(narrowed, (0.0, 0.5), (settings["log_std_init"], settings["log_std_last"])))
        model.policy.log_std.data.clamp_(max=ceiling)
        rate *= math.exp(settings.get("slowing", 0.0) * (ceiling - settings["log_std_init"]))
    model.lr_schedule = lambda _: rate


def _array(tensor: torch.Tensor) -> Array:
    return tensor.detach().cpu().numpy().astype(float)


def _actor_layers(model: Learner) -> list[torch.nn.Linear]:
    policy: Any = model.policy
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def actor_network(model: Learner) -> Actor:
    """The mean action, before it is clipped or squashed."""
    policy: Any = model.policy
    layers = _actor_layers(model)
    weights = [_array(layer.weight) for layer in layers]
    biases = tuple(_array(layer.bias) for layer in layers)
    seen = next((each.entries for each in policy.modules() if isinstance(each, Blinkers)), None)
    if (lstm := getattr(policy, "lstm_actor", None)) is None:
        return Network((weights[0][:, :seen].copy(), *weights[1:]), biases)
    gates = np.hstack([_array(lstm.weight_ih_l0)[:, :seen], _array(lstm.weight_hh_l0)])
    cell = Network((gates,), (_array(lstm.bias_ih_l0) + _array(lstm.bias_hh_l0),))
    return Recurrent(Network(tuple(weights), biases), cell)
