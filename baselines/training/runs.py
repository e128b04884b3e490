"""Several training runs, in turn or side by side."""

import functools
import multiprocessing
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from baselines.rl.agent import Notes, Settings
from baselines.training.checkpoint import stored_notes
from baselines.training.distillation import distil
from baselines.training.rounds import train_agent
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.plugins import Plugin, loaded_plugins, run_plugin
from magswarm_env.kernels.threads import thread_count


class Run(NamedTuple):
    """The arguments of `train_agent`."""

    algorithm: str
    actions: str
    task: Task
    seed: int
    folder: Path
    changes: Settings
    device: str = "cpu"

    def train(self, progress: Callable[[Notes], object] = lambda notes: None) -> Notes:
        if self.algorithm == "distilled":
            return distil(self.task, self.seed, self.folder, progress, self.changes)
        algorithm, actions, task, seed, folder, changes, device = self
        return train_agent(algorithm, actions, task, seed, None, folder, progress, changes, device)


def checked_device(name: str) -> str:
    """Stable-Baselines3 would fall back to the CPU without a word."""
    try:
        torch.ones(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise InputError(f"torch cannot use the device {name!r}: {str(error).splitlines()[0]}") from None
    return name


def _prepare_worker(plugins: Sequence[Plugin], threads: int) -> None:
    os.environ["MAGSWARM_THREADS"] = str(threads)
    for plugin in plugins:
        run_plugin(plugin)


def train_all(runs: Sequence[Run], jobs: int, bars: Any) -> list[Notes]:
    """So many `jobs` at a time, each with one of the progress `bars`."""
    ids = [bars.add_task(f"seed {run.seed}") for run in runs]

    def show(number: int, notes: Notes | None) -> None:
        for last in notes.curve[-1:] if notes else ():
            assert notes is not None
            score = "an episode failed" if last.score is None else f"score {last.score:.2f}"
            label = f"seed {notes.seed}: {score}"
            bars.update(ids[number], total=notes.settings["steps"], completed=last.steps, description=label)

    if (jobs := min(jobs, len(runs))) == 1:
        return [run.train(functools.partial(show, number)) for number, run in enumerate(runs)]
    shares = loaded_plugins(), max(thread_count() // jobs, 1)
    others = set(multiprocessing.active_children())
    with multiprocessing.get_context("spawn").Pool(jobs, _prepare_worker, shares) as pool:
        workers = set(multiprocessing.active_children()) - others
        trained = pool.map_async(Run.train, runs, chunksize=1)
        while not trained.ready():
            trained.wait(1.0)
            if not all(worker.is_alive() for worker in workers):  # the pool would wait for its run for ever
                raise InputError(
                    "a run's process has died, perhaps for lack of memory: the same command with fewer --jobs goes on "
                    "from the last checkpoints"
                )
            for number, run in enumerate(runs):
                show(number, stored_notes(run.folder / "checkpoint.safetensors"))
        return trained.get()
