"""One policy in the simulator and on a rig, on the same seeds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leaderboards.metrics.kinds import Kind
from leaderboards.results.gap import Comparison, Summary
from leaderboards.results.result import Result
from leaderboards.run.episodes import Keep, Outcome
from leaderboards.run.rig import Platform
from leaderboards.run.rows import Row, episodes_job, prepared, scoring_job
from leaderboards.run.runner import Job
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import LEAST_EPISODES


class Stage(NamedTuple):
    """The two results for one task, and the signed errors (steps, edges + n, 3) of each seed that the rig ran."""

    name: str
    sim: Result
    rig: Result
    sim_paths: list[Array]
    rig_paths: list[Array]

    def trajectory_error(self, kind: Kind) -> float | None:
        """RMS over steps and seeds of the largest difference in position [m] or attitude [rad] between the two."""
        task = self.sim.task
        pairs = zip(self.sim_paths, self.rig_paths, strict=True)
        apart = np.concatenate([sim[: len(rig)] - rig[: len(sim)] for sim, rig in pairs])
        lengths = np.linalg.norm(apart[:, kind.rows(task)], axis=2).max(axis=1)
        return float(np.sqrt(np.mean(lengths**2))) if len(apart) and kind.is_free(task) else None

    def comparison(self) -> Comparison:
        errors = {f"trajectory_{kind}_error": self.trajectory_error(kind) for kind in Kind}
        rows = {"sim": Summary.of(self.sim), "rig": Summary.of(self.rig)}
        return Comparison.model_validate({"calibration": self.name, **rows, **errors})


def _paths(task: Task, outcomes: list[Outcome]) -> list[Array]:
    shape = (-1, len(task.edges) + len(task.bodies), 3)
    return [np.reshape(outcome.history.vectors if outcome.history else [], shape) for outcome in outcomes]


def stage_job(name: str, row: Row) -> Job[Stage]:
    """For a `row` on the attached rig. The simulator runs at least 59 episodes."""
    row = yield from prepared(row)
    rig, on_rig = yield from scoring_job(row, history=True)
    simulated = replace(row, attached=False, platform=Platform())
    first = row.seeds[0]
    sim, _ = yield from scoring_job(replace(simulated, seeds=range(first, first + max(len(row.seeds), LEAST_EPISODES))))
    twins = yield from episodes_job(replace(simulated, seeds=row.seeds[: len(on_rig)]), Keep(history=True))
    return Stage(name, sim, rig, _paths(row.task, twins), _paths(row.task, on_rig))
