"""All that a Stable-Baselines3 model has learned, as safetensors. Its own files are pickles, which can run code."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path

import torch
from pydantic import ValidationError
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from stable_baselines3 import SAC

from baselines.network import Network
from baselines.rl.agent import Actor, Notes, actor_of, networks_of
from baselines.training.learners import Learner, actor_network
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.files import replace_file

_FORMAT = "magswarm-checkpoint"
_VERSION = 1
_BUFFERS = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_SAME_IN_A_RUN = {
    "algorithm": "another algorithm",
    "actions": "another level of action",
    "task": "another task",
    "fingerprint": "another fingerprint of the task",
    "seed": "another seed",
    "settings": "other settings",
}


def _optimisers(model: Learner) -> list[torch.optim.Optimizer]:
    if isinstance(model, SAC):
        return [model.actor.optimizer, model.critic.optimizer, model.ent_coef_optimizer]
    return [model.policy.optimizer]


def _tensors(model: Learner) -> dict[str, torch.Tensor]:
    """Views of the model's own memory, but for the optimisers'."""
    tensors = {f"policy.{name}": value for name, value in model.policy.state_dict().items()}
    if isinstance(model, SAC):
        tensors |= {f"replay.{name}": torch.from_numpy(getattr(model.replay_buffer, name)) for name in _BUFFERS}
        assert model.log_ent_coef is not None  # the entropy's weight is always learned
        tensors["entropy"] = model.log_ent_coef.detach()
    return tensors


def save_checkpoint(path: Path, model: Learner, notes: Notes, best: Actor) -> None:
    """Write it whole or not at all, with the `best` actor so far."""
    arrays = [array for network in networks_of(best) for array in network.weights + network.biases]
    tensors = _tensors(model) | {f"best.{i}": torch.from_numpy(array) for i, array in enumerate(arrays)}
    for i, optimiser in enumerate(_optimisers(model)):
        for parameter, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"optimiser.{i}.{parameter}.{name}": value for name, value in moments.items()}
    replay = getattr(model, "replay_buffer", None)
    header = {"format": _FORMAT, "version": _VERSION, "notes": notes.model_dump(mode="json")}
    header["replay"] = [replay.pos, replay.full] if replay else None
    replace_file(
        path, save({k: v.cpu().contiguous().clone() for k, v in tensors.items()}, {"magswarm": json.dumps(header)})
    )


def _shaped_like(network: Network, arrays: Iterator[Array]) -> Network:
    weights, biases = (tuple(itertools.islice(arrays, len(network.weights))) for _ in range(2))
    return Network(weights, biases)


def stored_notes(path: Path) -> Notes | None:
    """Of the checkpoint's run. None if it cannot be read, of which `load_checkpoint` gives the cause."""
    try:
        with safe_open(path, "pt") as file:
            return Notes.model_validate(json.loads(file.metadata()["magswarm"])["notes"])
    except (OSError, SafetensorError, ValueError, KeyError, TypeError):
        return None


def _continued(stored: Notes, wanted: Notes) -> Notes:
    """The `stored` run's notes with the `wanted` steps. Raises unless the two runs are otherwise the same."""
    steps = wanted.settings["steps"]
    notes = stored.model_copy(update={"settings": stored.settings | {"steps": steps}})
    for name, words in _SAME_IN_A_RUN.items():
        if getattr(notes, name) != getattr(wanted, name):
            raise InputError(f"it is of a run with {words}: give another --out, or the same options")
    if steps < min(done := stored.curve[-1].steps if stored.curve else 0, stored.settings["steps"]):
        raise InputError(f"its run has taken {done:,} steps already: ask for more, or give another --out")
    return notes


def load_checkpoint(path: Path, model: Learner, wanted: Notes) -> tuple[Notes, Actor]:
    """Put a checkpoint of the run that `wanted` describes into `model`; return its notes and best actor."""
    try:
        with safe_open(path, "pt") as file:
            header = json.loads((file.metadata() or {}).get("magswarm", "{}"))
            if (header.get("format"), header.get("version")) != (_FORMAT, _VERSION):
                raise InputError(f"not a {_FORMAT} file of version {_VERSION}")
            notes = _continued(Notes.model_validate(header["notes"]), wanted)
            for name, tensor in _tensors(model).items():
                tensor.copy_(file.get_tensor(name))
            arrays = (file.get_tensor(f"best.{i}").numpy() for i in itertools.count())
            best = [_shaped_like(network, arrays) for network in networks_of(actor_network(model))]
            states = [optimiser.state_dict() for optimiser in _optimisers(model)]
            for key in file.keys():  # noqa: SIM118 (it is no mapping)
                if key.startswith("optimiser."):
                    _, i, parameter, name = key.split(".")
                    states[int(i)]["state"].setdefault(int(parameter), {})[name] = file.get_tensor(key)
    except (SafetensorError, ValidationError, ValueError, RuntimeError, KeyError) as error:
        raise InputError(f"{path}: {error}") from None
    for optimiser, state in zip(_optimisers(model), states, strict=True):
        optimiser.load_state_dict(state)
    if isinstance(model, SAC) and model.replay_buffer and header["replay"]:
        model.replay_buffer.pos, model.replay_buffer.full = header["replay"]
    return notes, actor_of(best)
