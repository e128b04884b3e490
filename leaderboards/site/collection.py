"""Which records a board shows."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from baselines import POLICIES
from leaderboards.results.audit import faults
from leaderboards.results.files import PUBLISHED, in_gap_report, read_record, record_paths
from leaderboards.results.gap import Gap
from leaderboards.results.ranking import Standing, board_key, boards
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import task_label
from magswarm_env import TASKS, Task
from magswarm_env._checks import InputError

_Record = TypeVar("_Record", Result, Robustness)


@dataclass
class Collection:
    """Attributes:
    gaps: Each with the path of its file.
    left_out: Why, for each file that cannot be read or that contradicts itself.
    superseded: How many records gave way to another of the same policy on the same board.
    """

    boards: list[list[Standing]] = field(default_factory=list)
    robustness: list[Robustness] = field(default_factory=list)
    gaps: list[tuple[Gap, Path]] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    superseded: int = 0
    _published: set[int] = field(default_factory=set)

    def is_published(self, record: Result | Robustness) -> bool:
        return id(record) in self._published

    @property
    def policies(self) -> list[str]:
        """Users' own first, then the baselines, with the two that do not steer last."""
        names = {each.result.policy for board in self.boards for each in board} | {r.policy for r in self.robustness}
        shipped = sorted((name for name in POLICIES if name in names), key=lambda name: name in ("zero", "random"))
        return sorted(names - set(POLICIES)) + shipped

    def _one_each(self, records: list[_Record], key: Callable[[_Record], Hashable]) -> list[_Record]:
        """For each policy the largest run of its newest version, not the best. A user's own hides a published one."""
        groups: dict[Hashable, list[_Record]] = {}
        for record in sorted(records, key=lambda record: (not self.is_published(record), record.created)):
            groups.setdefault((key(record), record.policy), []).append(record)
        kept = []
        for group in groups.values():
            own = [each for each in reversed(group) if not self.is_published(each)] or group[-1:]
            self.superseded += len(own) - 1
            kept.append(max((each for each in own if each.policy_digest == own[0].policy_digest), key=_size))
        return sorted(kept, key=lambda record: task_order(record.task))


def _size(record: Result | Robustness) -> int:
    return len(record.episodes) if isinstance(record, Result) else record.seeds[1]


def task_order(task: Task) -> tuple[int, str]:
    """As they are shipped, with each one's variants after it."""
    return list(TASKS).index(task.id) if task.id in TASKS else len(TASKS), task_label(task)


def collect(places: Sequence[Path], published: bool) -> Collection:
    """Read the files and folders. The results beside a gap report belong to it, and are on no board."""
    found, results, robustness = Collection(), list[Result](), list[Robustness]()
    for path in record_paths([*places, *[PUBLISHED] * published]):
        if path not in places and in_gap_report(path):
            continue
        try:
            record = read_record(path, Result, Robustness, Gap)
        except InputError as error:
            found.left_out.append(str(error))
            continue
        if isinstance(record, Gap):
            found.gaps.append((record, path))
        elif isinstance(record, Result | Robustness):
            if wrong := faults(record):
                found.left_out.append(f"{path}: {wrong[0]}")
                continue
            results.append(record) if isinstance(record, Result) else robustness.append(record)
            if path.resolve().is_relative_to(PUBLISHED.resolve()):
                found._published.add(id(record))
    found.boards = boards(found._one_each(results, board_key))
    found.robustness = found._one_each(robustness, lambda record: record.task.fingerprint)
    return found
