"""A policy's episodes, from a native batch into a Minari data set."""

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.storage import get_dataset_path

from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import PolicyFault
from leaderboards.entries.entry import Entry
from leaderboards.entries.identity_check import try_out
from leaderboards.entries.sources import Source
from magswarm_env import TASKS, MagSwarmVectorEnv, Task
from magswarm_env.base.checks import InputError
from magswarm_env.view import View

_MOST_NUMBERS = 2 * 10**7  # of a batch's observations and actions


def _episodes(built: BuiltPolicy, seeds: range) -> Iterator[EpisodeBuffer]:
    """Of one batch. A lane that has ended is flown on, and what follows is left out."""
    env = MagSwarmVectorEnv(built.task, len(seeds), observe=built.observe, numeric_info=True)
    observations = [env.reset(seed=seeds.start)[0]]
    call = built.start(View(env))
    steps = []
    ended = np.zeros(len(seeds), bool)
    while not ended.all():
        action = call(observations[-1]).astype(np.float32)
        observation, reward, terminated, truncated, _ = env.step(np.where(ended[:, None], 0, action))
        observations.append(observation)
        steps.append((action, reward, terminated, truncated))
        ended |= terminated | truncated
    actions, rewards, terminations, truncations = (np.stack(column, axis=1) for column in zip(*steps, strict=True))
    seen = np.stack(observations, axis=1)
    for lane, seed in enumerate(seeds):
        length = 1 + int(np.argmax(terminations[lane] | truncations[lane]))
        yield EpisodeBuffer(
            seed=seed,
            observations=seen[lane, : length + 1],
            actions=actions[lane, :length],
            rewards=rewards[lane, :length],
            terminations=terminations[lane, :length],
            truncations=truncations[lane, :length],
            infos={},
        )


def _require_new(name: str) -> None:
    try:
        parse_dataset_id(name)
    except (ValueError, TypeError):
        raise InputError(f"{name!r} is no id of Minari's: write one as in magswarm/docking/kalman-v0") from None
    if get_dataset_path(name).exists():
        raise InputError(f"the data set {name} exists, in {get_dataset_path(name)}: give another --dataset")


def record_dataset(name: str, source: Source, task: Task, seeds: range, progress: Callable[[int], object]) -> Any:
    """Whole or not at all. It has what the policy was shown, and the env's own actions."""
    _require_new(name)
    entry = Entry(source)
    with entry.active(), warnings.catch_warnings(action="ignore"):  # Minari asks for an author and a link to the code
        built = BuiltPolicy(entry, task)
        built.handling = try_out(built).handling
        env = gym.make(task.id if task.id in TASKS else next(iter(TASKS)), task=task, observe=built.observe)
        numbers = task.steps * (task.action_size + len(env.unwrapped.observation_names))  # type: ignore[attr-defined]
        lanes = min(max(_MOST_NUMBERS // numbers, 1), 256) if built.takes_batches else 1
        about = f"Simulated episodes of {source.name} on {task.name}."
        made = minari.create_dataset_from_buffers(name, [], env, algorithm_name=source.name, description=about)
        try:
            for first in range(0, len(seeds), lanes):
                made.update_dataset_from_buffer(list(_episodes(built, batch := seeds[first : first + lanes])))
                progress(len(batch))
        except BaseException as error:
            with contextlib.redirect_stdout(io.StringIO()):
                minari.delete_dataset(name)
            if isinstance(error, PolicyFault):
                raise InputError(f"{source.name} failed, so nothing is recorded: {error}") from None
            raise
    return made
