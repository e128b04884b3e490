"""Several training runs of one algorithm as one entry."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from baselines.policies.catalogue import is_shipped
from leaderboards.entries.sources import WEIGHTS, Source
from leaderboards.results.episode import to_digits
from leaderboards.results.files import stamp
from leaderboards.results.learning import MOST_MEMBERS, Learning, TrainingRun
from leaderboards.results.result import Result
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.user_code import readable

if TYPE_CHECKING:
    from baselines.rl.agent import Notes


def training_run(notes: "Notes", score: float | None, solved: bool) -> TrainingRun:
    """Of an agent from `magswarm train`."""
    return TrainingRun(
        seed=notes.seed,
        seconds=notes.curve[-1].seconds if notes.curve else None,
        score=score,
        solved=solved,
        steps=tuple(point.steps for point in notes.curve),
        mean_reward=tuple(round(point.mean_reward, 4) for point in notes.curve),
        worst=tuple(point.score and to_digits(point.score, 4) for point in notes.curve),
    )


class AgentSet(NamedTuple):
    """Its `name`, and for the path of each of its `members` the notes that an agent of ours has."""

    name: str
    members: dict[str, "Notes | None"]

    @property
    def trained_on(self) -> list[str]:
        """The ids of the tasks, as far as the files tell."""
        return list(dict.fromkeys(notes.task for notes in self.members.values() if notes))

    def members_for(self, task: Task) -> list[str]:
        """All of them, unless they were trained on several tasks. Each then has only its own."""
        if len(self.trained_on) < 2:
            return list(self.members)
        return [path for path, notes in self.members.items() if notes and notes.task == task.id]

    def study(self, results: Sequence[Result]) -> Learning:
        """From the `results` of the `members_for` one task, in their order."""
        task = results[0].task
        known = [self.members[path] for path in self.members_for(task)]
        runs = [
            training_run(notes, result.score, result.solved)
            if notes
            else TrainingRun(
                seed=number, seconds=None, score=result.score, solved=result.solved, steps=(), mean_reward=(), worst=()
            )
            for number, (notes, result) in enumerate(zip(known, results, strict=True))
        ]
        first = known[0]
        return Learning(
            policy=self.name,
            algorithm=first.algorithm if first else "unknown",
            actions=first.actions if first else "unknown",
            settings=first.settings if first else {},
            episodes=min(len(result.episodes) for result in results),
            task=task,
            runs=tuple(runs),
            members=tuple(result.policy for result in results),
            **stamp(),
        )


def _files(pattern: str) -> list[str]:
    """A folder stands for the agents in it and in its own folders."""
    found = []
    for path in map(Path, [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))):  # noqa: PTH207 (any path)
        found += (
            sorted([*path.glob("agent.safetensors"), *path.glob("*/agent.safetensors")]) if path.is_dir() else [path]
        )
    if not found:
        raise InputError(f"--agents {readable(pattern)} matches no agent")
    if len(found) > MOST_MEMBERS:
        raise InputError(f"--agents {readable(pattern)} matches {len(found)} files, and a set has up to {MOST_MEMBERS}")
    for path in found:
        if path.suffix.lower() not in WEIGHTS:
            raise InputError(f"--agents {readable(pattern)} matches {readable(str(path))}, which is no file of weights")
    return list(map(str, found))


def _require_one_algorithm(name: str, members: dict[str, "Notes | None"]) -> None:
    """Copies would narrow the interval, and a mixture is no claim about either algorithm."""
    seen: dict[object, str] = {}
    first_of: dict[str | None, tuple[str, object]] = {}
    for path, notes in members.items():
        for mark in (Source.named(path).digest, notes and (notes.task, notes.seed)):
            if mark and seen.setdefault(mark, path) != path:
                raise InputError(f"{name}: {readable(seen[mark])} and {readable(path)} are the same run")
        method = notes and (notes.algorithm, notes.actions)
        for key, how in ((None, method), (notes.task if notes else "", notes and (notes.fingerprint, notes.settings))):
            other, theirs = first_of.setdefault(key, (path, how))
            if theirs != how:
                raise InputError(f"{name}: {readable(other)} and {readable(path)} were not trained alike")


def agent_set(text: str) -> AgentSet:
    """From "PATTERN" or "NAME=PATTERN"."""
    from baselines.rl.agent import read_agent

    named = None if glob.glob(text) else re.fullmatch(r"([\w.-]+)=(.+)", text)  # noqa: PTH207 (any path)
    name, pattern = named.groups() if named else (readable(text), text)
    if is_shipped(name):
        raise InputError(f"{name} is the name of a baseline: give your agents another, as in --agents mine={pattern}")
    members = {path: read_agent(path)[1] if Source.named(path).form == "agent" else None for path in _files(pattern)}
    _require_one_algorithm(name, members)
    return AgentSet(name, members)
