"""One policy's results on all boards, and the commands that make them again."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from leaderboards.results.audit import baseline_of
from leaderboards.results.ranking import Standing
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.site.about import METHODS
from leaderboards.site.collection import Collection
from magswarm_env import TASKS
from magswarm_env.base.statistics import COVERAGE
from magswarm_env.tasks import ladder_of

_NOT_OURS = "This entry is not one of magswarm's baselines. Its commands need its own file in place of FILE.py:ATTR."


class MethodRow(NamedTuple):
    board: Sequence[Standing]
    standing: Standing
    command: str


class Method(NamedTuple):
    """`stressed` has each robustness record with its command."""

    policy: str
    about: str
    rows: list[MethodRow]
    stressed: list[tuple[Robustness, str]]


def _arguments(record: Result | Robustness, first_seed: int, episodes: int) -> str:
    """A task that is not a shipped one is in the record, and `save_task` makes a file of it."""
    task = record.task
    is_shipped = task.id in TASKS and task.fingerprint == TASKS[task.id].fingerprint
    policy = shlex.quote(baseline_of(record) or "FILE.py:ATTR")
    named = f"--task {task.name.removesuffix('-v0') if is_shipped else 'TASK.toml'} --policy {policy}"
    return f"{named} --episodes {episodes}" + f" --seed {first_seed}" * bool(first_seed)


def _command(standing: Standing, is_published: bool) -> str:
    result = standing.result
    if result.backend == "virtual-rig" and is_published:  # it is calibrated first
        board = "rough-rig" if result.rough_rig else "virtual-rig"
        chosen = ["--task", result.task.name.removesuffix("-v0"), "--policy", str(baseline_of(result))]
        return f"python -m leaderboards.publish {board} {shlex.join(chosen)}"
    flags = {
        f"--coverage {result.wanted_coverage:g}": result.wanted_coverage != COVERAGE,
        "--backend hardware --port PORT…": result.backend == "hardware",
        f"--backend virtual-rig --rig-seed {result.rig_seed}": result.rig_seed is not None,
        "--rough": result.rough_rig,
        "--details": bool(result.predicted) and not ladder_of(result.task),
    }
    arguments = _arguments(result, standing.seeds.start, len(standing.seeds))
    return " ".join(["magswarm bench", arguments, *(flag for flag, is_given in flags.items() if is_given)])


def methods(collection: Collection) -> Iterator[Method]:
    for policy in collection.policies:
        rows = [
            MethodRow(board, standing, _command(standing, collection.is_published(standing.result)))
            for board in sorted(collection.boards, key=lambda board: board[0].result.backend != "sim")
            for standing in board
            if standing.result.policy == policy
        ]
        records = [record for record in collection.robustness if record.policy == policy]
        stressed = [(record, f"magswarm robustness {_arguments(record, *record.seeds)}") for record in records]
        names = [*(baseline_of(row.standing.result) for row in rows), *map(baseline_of, records), policy]
        baseline = (names[0] or "").partition(",")[0]
        yield Method(policy, METHODS.get(baseline, _NOT_OURS), rows, stressed)
