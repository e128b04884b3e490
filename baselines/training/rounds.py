"""A training run: rounds of learning, each followed by an evaluation and a checkpoint."""

import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from stable_baselines3.common.logger import Logger

from baselines.fitting import one_thread
from baselines.policy import Policy
from baselines.rl.agent import Actor, Notes, Point, Settings, agent_for, save_agent
from baselines.rl.axes import FEATURES
from baselines.rl.features import EdgeFeatures
from baselines.seeds import FIRST_VALIDATION_SEED, first_training_seed
from baselines.training.checkpoint import load_checkpoint, save_checkpoint, stored_notes
from baselines.training.learners import Learner, actor_network, anneal, make_learner
from baselines.training.logs import draw_curve, log_round, write_progress
from baselines.training.settings import checked_settings, default_settings, has_axes
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.files import sole_writer, writable_folder

ROUNDS = 20
_EPISODES = 64
_ROUNDS_FOR_AXES = 8  # a step of the env is many samples there, so validation would take longest


class _Validation(NamedTuple):
    """The `mean_reward` a step, and as `score` the worst steady error over its tolerance; None if an episode failed."""

    mean_reward: float
    score: float | None


def _schedule(algorithm: str, actions: str, task: Task) -> tuple[int, int]:
    """The rounds of a run, and the episodes that follow each. A larger group has fewer."""
    bodies = len(task.bodies)
    if has_axes(algorithm, actions):
        return _ROUNDS_FOR_AXES, min(24, 1 + 256 // bodies)
    return ROUNDS, _EPISODES if bodies <= 4 else 1 + _EPISODES // bodies


def try_out(task: Task, agent: Policy, lanes: int = _EPISODES) -> _Validation:
    """On so many episodes, which are never scored."""
    env = MagSwarmVectorEnv(task, lanes)
    observation, _ = env.reset(seed=FIRST_VALIDATION_SEED)
    state = None
    live = np.ones(lanes, bool)
    reward = worst = 0.0
    for step in range(task.steps):
        action, state = agent.predict(observation, state)
        observation, rewards, failed, _, info = env.step(action)
        reward += rewards[live].sum() / (lanes * task.steps)
        if not (live := live & ~failed).any():
            break
        if 4 * step >= 3 * task.steps:
            errors = info["position_error"] / task.position_tolerance, info["attitude_error"] / task.attitude_tolerance
            worst = max(worst, np.max(errors))
    return _Validation(reward, worst if live.all() else None)


def rank_point(point: Point) -> tuple[float, float]:
    """The best comes first."""
    return math.inf if point.score is None else point.score, -point.mean_reward


def fresh_notes(algorithm: str, actions: str, task: Task, seed: int, settings: Settings) -> Notes:
    """Of a run that has not begun."""
    names = EdgeFeatures.NAMES if actions == "edge-wrench" else ObservationLayout(task).names
    names = FEATURES if has_axes(algorithm, actions) else names
    return Notes.model_validate(
        {"algorithm": algorithm, "actions": actions, "task": task.id, "fingerprint": task.fingerprint}
        | {"observation_names": names, "seed": seed, "settings": settings}
    )


def learn_in_rounds(model: Learner, notes: Notes, rounds: int = ROUNDS) -> Iterator[Actor]:
    """Take `model` to the steps that the run's `notes` set, and give its actor after each of at most `rounds`."""
    assert model.env is not None
    steps = notes.settings["steps"]
    # Stable-Baselines3 has given the lanes the run's own seed and those after it, which are scored.
    model.env.seed(first_training_seed(notes.seed, model.num_timesteps))
    model.set_logger(Logger(None, []))  # its own would leave an empty folder in the temporary one at each round
    while model.num_timesteps < steps:
        anneal(model, notes.settings)
        model.learn(-(-steps // rounds), reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        yield actor_network(model)


def _settings(algorithm: str, actions: str, task: Task, stored: Notes | None) -> Settings:
    """A run goes on as it began, whatever the defaults have become."""
    defaults = default_settings(algorithm, actions, task)
    if stored is None or (stored.algorithm, stored.actions) != (algorithm, actions):
        return defaults
    try:
        return checked_settings(algorithm, actions, task, stored.settings)
    except InputError:  # the checkpoint is then refused, as that of another run
        return defaults


def train_agent(
    algorithm: str,
    actions: str,
    task: Task,
    seed: int,
    steps: int | None,
    folder: Path,
    progress: Callable[[Notes], object],
    changes: Settings | None = None,
    device: str = "cpu",
) -> Notes:
    """Train, or go on from the checkpoint in `folder`, up to `steps` in all.

    `changes` are to the default settings. Each round writes `agent.safetensors` and the logs.
    """
    checkpoint = folder / "checkpoint.safetensors"
    result = folder / "agent.safetensors"
    with sole_writer(writable_folder(folder)), one_thread():
        settings = _settings(algorithm, actions, task, stored_notes(checkpoint)) | (changes or {})
        settings |= {"steps": steps} if steps else {}
        notes = fresh_notes(algorithm, actions, task, seed, settings)
        model = make_learner(algorithm, actions, task, seed, settings, device=device)
        best = actor_network(model)
        if checkpoint.exists():
            notes, best = load_checkpoint(checkpoint, model, notes)
            model.num_timesteps = notes.curve[-1].steps
            model.set_random_seed((seed + model.num_timesteps) % 2**32)
        elif result.exists():
            raise InputError(f"{result} exists, with no checkpoint to go on from: give another --out")

        def publish() -> None:
            if notes.curve:
                save_agent(result, best, notes)
                draw_curve(notes, folder / "curve.png")
                write_progress(notes, folder / "progress.csv")
            progress(notes)

        publish()
        began = time.monotonic()
        rounds, episodes = _schedule(algorithm, actions, task)
        for network in learn_in_rounds(model, notes, rounds):
            reward, score = try_out(task, agent_for(task, network, notes), episodes)
            seconds = time.monotonic() - began + (notes.curve[-1].seconds if notes.curve else 0.0)
            point = Point(steps=model.num_timesteps, seconds=round(seconds, 1), mean_reward=reward, score=score)
            curve = (*notes.curve, point)
            notes = notes.model_copy(update={"curve": curve, "kept": min(curve, key=rank_point).steps})
            best = network if notes.kept == model.num_timesteps else best
            save_checkpoint(checkpoint, model, notes, best)
            log_round(folder / "tensorboard", point, model.logger.name_to_value)
            publish()
            began = time.monotonic()
    return notes
