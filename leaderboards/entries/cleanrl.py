"""What CleanRL's scripts for continuous actions save. It is weights alone, so their names must tell the script."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from leaderboards.entries.training import Training
from magswarm_env.base.checks import Array, InputError


class _Script(NamedTuple):
    """The `layers` of its actor's mean, the `activation` between them, and what `others` weights it may have."""

    name: str
    layers: tuple[str, ...]
    activation: Callable[[Array], Array]
    others: tuple[str, ...]


def _relu(values: Array) -> Array:
    return values.clip(0)


_SQUASHING = ("action_scale", "action_bias")
_PPO = _Script("PPO, with tanh", ("actor_mean.0", "actor_mean.2", "actor_mean.4"), np.tanh, ("actor_logstd", "critic"))
_SCRIPTS = (
    _PPO,
    _Script("DDPG or TD3, with ReLU", ("fc1", "fc2", "fc_mu"), _relu, _SQUASHING),
    _Script("SAC, with ReLU", ("fc1", "fc2", "fc_mean"), _relu, (*_SQUASHING, "fc_logstd")),
)


class _Actor:
    """Its mean action, clipped as by those scripts. See `Policy`."""

    def __init__(self, script: _Script, weights: Mapping[str, Array]) -> None:
        self._script = script
        self._weights = weights
        self._magswarm_assumptions = (f"scored as the actor of CleanRL's {script.name} between its layers (assumed)",)

    def predict(
        self, observation: Array, state: None = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        weights, layers = self._weights, self._script.layers
        if (entries := weights[f"{layers[0]}.weight"].shape[1]) != observation.shape[-1]:
            raise InputError(
                f"the network takes {entries} entries, and is shown {observation.shape[-1]}: "
                "name its wrappers with --actions"
            )
        values = observation
        for number, layer in enumerate(layers):
            values = self._script.activation(values) if number else values
            values = values @ weights[f"{layer}.weight"].T + weights[f"{layer}.bias"]
        if "action_scale" in weights:
            values = np.tanh(values) * weights["action_scale"].ravel() + weights["action_bias"].ravel()
        return values.clip(-1, 1), None


def _is_of(script: _Script, names: Sequence[str]) -> bool:
    own = {f"{layer}.{part}" for layer in script.layers for part in ("weight", "bias")}
    return own <= set(names) and all(name in own or name.partition(".")[0] in script.others for name in names)


def cleanrl_policy(saved: Any, training: Training) -> _Actor:
    """From a `state_dict`, or a tuple that opens with the actor's."""
    actor = saved[0] if isinstance(saved, tuple | list) and saved else saved
    names = list(map(str, actor)) if isinstance(actor, Mapping) else []
    script = next((each for each in _SCRIPTS if _is_of(each, names)), None)
    if script is None:
        raise InputError(
            "it holds no module, nor the weights of one of CleanRL's own actors, so its layers are unknown. Save the "
            "whole module or export it, or name a function of your own that builds it and loads these weights"
        )
    if script is _PPO and not (training.statistics_file or training.raw_observations):
        raise InputError(
            "CleanRL's PPO normalises its observations, and does not save the statistics. Give them with "
            "--vec-normalize FILE.npz, which has mean and var; or --vec-normalize none if you took that wrapper out"
        )
    return _Actor(script, {name: tensor.double().numpy() for name, tensor in actor.items()})
