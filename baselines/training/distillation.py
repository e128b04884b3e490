"""Teach a small network to fly as `best` does, by DAgger: the pupil flies, and the teacher says what it would do."""

import copy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.fitting import fit
from baselines.network import Network
from baselines.policies import kalman
from baselines.policies.catalogue import make
from baselines.rl.acceleration import acceleration_units
from baselines.rl.agent import Agent, Notes, Point, Settings, read_agent, save_agent
from baselines.rl.features import Features
from baselines.seeds import first_training_seed
from baselines.training.logs import draw_curve, log_round, write_progress
from baselines.training.rounds import fresh_notes, rank_point, try_out
from baselines.training.settings import default_settings
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, Task
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.files import sole_writer, writable_folder

_FLOOR = 0.02  # of an action: errors count relative to the label's size, down to this


def _is_planning(plans: Array | None, time: float) -> Array:
    """(lanes,) whether the teacher still waits for its first plan. A pupil with no clock would wait for ever."""
    return np.array([plan is not None and time < plan.path.knots[0] for plan in ([None] if plans is None else plans)])


def _lessons(task: Task, pupil: Agent | None, lanes: int, seed: int) -> tuple[Array, Array]:
    """The features and the teacher's accelerations, through one batch of episodes. Without a `pupil` the teacher flies.

    The teacher reads in the observation what the coils were really told, and plans anew from wherever that has led.
    """
    teacher: Any = copy.copy(make("best", task))
    labels = []
    teacher._listener = lambda situation, command, delivered: labels.append(command.acceleration)
    env = MagSwarmVectorEnv(task, lanes, observe="raw")
    observation, _ = env.reset(seed=seed)
    features, layout = Features(task), ObservationLayout(task)
    of_teacher = of_pupil = integral = None
    live = np.ones(lanes, bool)
    seen, kept = [], []
    for hold in range(task.steps):
        action, of_teacher = teacher.predict(observation, of_teacher)
        if pupil:
            action, of_pupil = pupil.predict(observation, of_pupil)
        shown, integral = features(layout.select(observation), integral, np.zeros(lanes, bool))
        seen.append(shown)
        kept.append(live & ~_is_planning(of_teacher.memory.reference, hold * task.hold))
        observation, _, failed, *_ = env.step(action * live[:, None])
        live = live & ~failed
    return np.array(seen)[np.array(kept)], (np.array(labels)[np.array(kept)] / acceleration_units(task)).clip(-1, 1)


def _fitted(task: Task, seen: Array, labels: Array, seed: int, settings: Settings) -> Network:
    """The inputs are standardised for the fit, and that is then folded into the first layer.

    The pupil is blind to its batteries, so that it flies the same way with any.
    """
    order = np.random.default_rng(seed).permutation(len(seen))
    mean, scale = seen.mean(axis=0, dtype=float), seen.std(axis=0, dtype=float).clip(0.1)
    scale[["battery" in name for name in Features(task).names]] = np.inf
    weight = 1 / (_FLOOR + np.sqrt((labels**2).mean(axis=1, keepdims=True)))

    def loss(output: Any, label: Any, weight: Any) -> Any:
        return (((output - label) * weight).square().mean(dim=1) + 0.01).sqrt().mean()

    widths = [seen.shape[1], *[settings["width"]] * 2, labels.shape[1]]
    data = ((seen - mean) / scale)[order], labels[order], weight[order]
    network = fit(widths, data, loss, seed, settings["gradient_steps"], 0.01, lambda _: None)
    first = network.weights[0] / scale
    return Network((first, *network.weights[1:]), (network.biases[0] - first @ mean, *network.biases[1:]))


def distil(task: Task, seed: int, folder: Path, progress: Callable[[Notes], object], changes: Settings) -> Notes:
    """As `train_agent`. It has no checkpoint, so a run that was cut short starts anew."""
    if not kalman.supports(task) or task.controller == "decentralised":
        raise InputError(f"the teacher needs {kalman.NEEDS}, which {task.name} does not have")
    settings = default_settings("distilled", "acceleration", task) | changes
    notes = fresh_notes("distilled", "acceleration", task, seed, settings)
    result = folder / "agent.safetensors"
    with sole_writer(writable_folder(folder)):
        if result.exists():
            if (stored := read_agent(result)[1]).model_copy(update={"curve": (), "kept": 0}) != notes:
                raise InputError(f"{result} is of another run: give another --out")
            return stored
        began = time.monotonic()
        lessons: list[tuple[Array, Array]] = []
        pupil = None
        while (steps := len(lessons) * settings["lanes"] * task.steps) < settings["steps"]:
            lessons.append(_lessons(task, pupil, settings["lanes"], first_training_seed(seed, steps)))
            seen, labels = map(np.concatenate, zip(*lessons, strict=True))
            network = _fitted(task, seen, labels, seed, settings)
            reward, score = try_out(task, pupil := Agent(task, network, notes), settings["lanes"])
            seconds = round(time.monotonic() - began, 1)
            point = Point(
                steps=steps + settings["lanes"] * task.steps, seconds=seconds, mean_reward=reward, score=score
            )
            curve = (*notes.curve, point)
            notes = notes.model_copy(update={"curve": curve, "kept": min(curve, key=rank_point).steps})
            if notes.kept == point.steps:
                best = network
            log_round(folder / "tensorboard", point, {})
            draw_curve(notes, folder / "curve.png")
            write_progress(notes, folder / "progress.csv")
            progress(notes)
        save_agent(result, best, notes)
    return notes
