"""Train the shipped from-scratch agents: `python -m leaderboards.study [--policy NAME]... [--task NAME]...`.

Each study trains several seeds in turn on one core, under `runs/`, from which a killed study resumes. It then
ships the median seed's agent and publishes every seed's curve. Afterwards, rebuild that baseline's rows on the boards.
"""

import argparse
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from baselines.policies.trained import weights_file
from baselines.rl.agent import Notes, load_agent
from leaderboards.entries.agent_sets import training_run
from leaderboards.results.episode import finite, scores
from leaderboards.results.files import PUBLISHED, stamp, write_record
from leaderboards.results.learning import Learning, TrainingRun
from leaderboards.results.reach import STRICT_EPISODES
from leaderboards.results.result import barring_collisions
from leaderboards.results.wording import score_figure
from leaderboards.run.episodes import run_episodes
from leaderboards.run.tune import FIRST_CONFIRMING_SEED
from magswarm_env import Task, get_task
from magswarm_env.base.checks import choose
from magswarm_env.base.statistics import best_bound
from magswarm_env.tasks.ground import GROUND_TASKS


class Study(NamedTuple):
    """A baseline's runs on one task."""

    policy: str
    algorithm: str
    task: Task
    actions: str = "wrench"
    seeds: int = 5


_CHALLENGES = ("PlanarDock", "FastDock", "SharedCarrier", "Degraded")
_IN_SPACE = ("Formation6DoF", "Dock6DoF", "LeanFormation", "Swap", "SpinUp", "OrbitArray")
_LOWEST_RUNGS = ("Assemble3", "Thrift16", "Bare1", "Faults1")
STUDIES = (
    *(Study("ppo-scratch", "ppo", task) for task in GROUND_TASKS),
    *(Study("ppo-scratch", "ppo", get_task(name)) for name in _CHALLENGES),
    *(Study("ppo-scratch", "ppo", get_task(name), "acceleration") for name in (*_IN_SPACE, *_LOWEST_RUNGS)),
    *(Study("sac-scratch", "sac", get_task(name)) for name in ("TrackNear", "FastDock")),
    *(Study("recurrent-ppo", "recurrent-ppo", get_task(name)) for name in ("TrackNear", "FastDock")),
    Study("edge-ppo", "ppo", get_task("Swarm", bodies=9), "edge-wrench"),
    *(Study(name, name, get_task("Array16"), "edge-wrench") for name in ("ippo", "mappo")),
    Study("distilled", "distilled", get_task("Thrift10"), "acceleration"),
)


def scored_run(task: Task, agent: Path, notes: Notes) -> TrainingRun:
    """A finished run, with its agent's score on seeds that no board uses."""
    seeds = range(FIRST_CONFIRMING_SEED, FIRST_CONFIRMING_SEED + STRICT_EPISODES)
    episodes = [outcome.episode for outcome in run_episodes(task, load_agent(agent, task), seeds)]
    score = best_bound(scores(task, episodes))
    return training_run(notes, finite(score), bool(score <= 1) and not barring_collisions(task, episodes))


def conduct(study: Study, work: Path, steps: int | None = None) -> tuple[Learning, Path]:
    """Train under `work`. Returns the record, and the file of the median run's agent."""
    from baselines.training.runs import Run

    runs = []
    agents = {}
    for seed in range(study.seeds):
        folder = work / f"{study.policy}-{study.task.name}-{seed}"
        notes = Run(study.algorithm, study.actions, study.task, seed, folder, {"steps": steps} if steps else {}).train()
        agents[seed] = folder / "agent.safetensors"
        runs.append(run := scored_run(study.task, agents[seed], notes))
        print(f"{folder.name}: {score_figure(run.score)} after {run.seconds:.0f} s", flush=True)
    record = Learning(
        policy=study.policy,
        algorithm=study.algorithm,
        actions=study.actions,
        settings=notes.settings,
        episodes=STRICT_EPISODES,
        task=study.task,
        runs=tuple(runs),
        **stamp(),
    )
    return record, agents[record.median.seed]


def main(policies: Sequence[str] = (), tasks: Sequence[str] = ()) -> None:
    """Conduct and ship the studies of those policies on those tasks. None stands for all."""
    policies = [choose("policy", name, dict.fromkeys(study.policy for study in STUDIES)) for name in policies]
    ids = [get_task(name).id for name in tasks]
    chosen = [
        each
        for each in STUDIES
        if each.policy in (policies or [each.policy]) and each.task.id in (ids or [each.task.id])
    ]
    if not chosen:
        raise SystemExit("there is no such study")
    for study in chosen:
        record, agent = conduct(study, Path("runs"))
        shutil.copyfile(agent, weights_file(study.policy, study.task.id))
        write_record(PUBLISHED / "learning" / study.task.name / f"{study.policy}.json", record, pack=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", default=[])
    parser.add_argument("--task", action="append", default=[])
    arguments = parser.parse_args()
    main(arguments.policy, arguments.task)
