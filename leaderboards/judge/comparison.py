"""One policy in the simulator and on a rig, on the same seeds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hardware_env import VirtualRig, Wiring
from leaderboards.judge.episodes import History, Setup, run_episodes
from leaderboards.judge.evaluate import judge
from leaderboards.judge.policies import Entrant, build
from leaderboards.results.bounds import KINDS, free_kinds
from leaderboards.results.result import Result
from magswarm_env import Task
from magswarm_env._checks import Array
from magswarm_env._statistics import LEAST_EPISODES


class Stage(NamedTuple):
    """The two results for one task, and the signed errors (steps, edges + n, 3) of each seed that the rig ran."""

    name: str
    sim: Result
    rig: Result
    sim_paths: list[Array]
    rig_paths: list[Array]

    def trajectory_error(self, kind: int) -> float | None:
        """RMS over steps and seeds of the largest difference in position [m] or attitude [rad] between the two."""
        task, edges = self.sim.task, len(self.sim.task.edges)
        pairs = zip(self.sim_paths, self.rig_paths, strict=True)
        apart = np.concatenate([sim[: len(rig)] - rig[: len(sim)] for sim, rig in pairs])
        lengths = np.linalg.norm(apart[:, edges:] if kind else apart[:, :edges], axis=2).max(axis=1)
        return float(np.sqrt(np.mean(lengths**2))) if len(apart) and kind in free_kinds(task) else None

    def summary(self) -> dict[str, Any]:
        errors = {f"trajectory_{name}_error": self.trajectory_error(k) for k, name in enumerate(KINDS)}
        return {"calibration": self.name, "sim": self.sim.summary(), "rig": self.rig.summary()} | errors


def compare(name: str, task: Task, entrant: Entrant, seeds: range, rig: Wiring | VirtualRig, setup: Setup) -> Stage:
    """The simulator runs at least 59 episodes. `setup` has the time limit, and counts the rig's episodes."""
    policy, histories, quiet = build(entrant, task, setup.timeout), (History(), History()), Setup(setup.timeout)
    sim = judge(task, entrant.name, policy, range(seeds[0], seeds[0] + max(len(seeds), LEAST_EPISODES)), quiet, None)
    real = judge(task, entrant.name, policy, seeds, replace(setup, history=histories[1]), rig)
    traced = replace(quiet, history=histories[0])
    twins = [run_episodes(task, policy, [each.seed], traced)[0].episode for each in real.episodes]
    shape = (-1, len(task.edges) + len(task.bodies), 3)
    sim_paths, rig_paths = (
        np.split(np.reshape(history.vectors, shape), np.cumsum([episode.steps for episode in episodes])[:-1])
        for history, episodes in zip(histories, (twins, real.episodes), strict=True)
    )
    return Stage(name, sim, real, sim_paths, rig_paths)
