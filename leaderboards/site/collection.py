"""Read the records that a board shows."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from baselines import POLICIES
from baselines.policies import oracle
from leaderboards.results.audit import faults, gap_faults, is_baseline
from leaderboards.results.case import Case
from leaderboards.results.confirmation import Confirmation, least_fresh, result_digest
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED, in_gap_report, read_record, record_paths
from leaderboards.results.gap import Gap
from leaderboards.results.identity import task_plugins
from leaderboards.results.learning import Learning
from leaderboards.results.overall import Overall, overalls, shipped_boards
from leaderboards.results.ranking import Bar, Standing, board_key, boards, own_bar
from leaderboards.results.reach import Frontier, frontiers
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import task_label
from leaderboards.site.versions import Choice, Entrant, Filed, Record, choices, labels, outdated, same_version
from magswarm_env import TASKS, Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.user_code import readable

_AS_BAD = 0.9999  # a published episode is rounded


@dataclass
class Collection:
    """Attributes:
    rungs: The rows of each frontier task that has any, by its id.
    gaps: Each with the path of its file.
    unread: Why, for each file that cannot be read.
    refused: Why, for each file that contradicts itself.
    superseded: The files that gave way to another of the same entrant on the same board, under the reason for that.
    """

    boards: list[list[Standing]] = field(default_factory=list)
    overalls: list[Overall] = field(default_factory=list)
    rungs: dict[str, list[Standing]] = field(default_factory=dict)
    frontiers: list[Frontier] = field(default_factory=list)
    robustness: list[Robustness] = field(default_factory=list)
    gaps: list[tuple[Gap, Path]] = field(default_factory=list)
    cases: list[Filed[Case]] = field(default_factory=list)
    studies: list[Learning] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    refused: list[str] = field(default_factory=list)
    superseded: dict[str, list[Path]] = field(default_factory=dict)
    _files: dict[int, Filed[Any]] = field(default_factory=dict)

    @property
    def left_out(self) -> list[str]:
        return self.refused + self.unread

    @property
    def unranked(self) -> list[list[Standing]]:
        """The boards that count in no overall table and no reach, but for the published ones of rigs."""
        counted = [*self.rungs.values(), *(board for overall in self.overalls for board in overall.boards)]
        rows = {id(row.result) for board in counted for row in board}

        def is_elsewhere(result: Result) -> bool:
            return id(result) in rows or (result.backend != "sim" and self.is_published(result))

        return [board for board in self.boards if not all(is_elsewhere(row.result) for row in board)]

    def is_published(self, record: Result | Robustness) -> bool:
        return self._files[id(record)].published

    def worst_case(self, result: Result) -> Case | None:
        """The worst that any search has found for this very policy on this task, in the simulator."""
        row = self._files[id(result)]
        found = [
            case.record
            for case in self.cases
            if case.record.task.id == result.task.id
            and same_version(case, row)
            and case.record.task.fingerprint == result.task.fingerprint
            and task_plugins(case.record.plugins) == task_plugins(result.plugins)
        ]
        worst = max(found, key=lambda case: case.harm, default=None) if result.backend == "sim" else None
        # A search that found less than the row's own episodes show has found no worst case.
        return worst if worst and worst.harm >= _AS_BAD * scores(result.task, result.episodes).max() else None

    def studies_of(self, board: Sequence[Standing]) -> list[Learning]:
        """The training runs behind a simulated board's shipped agents, and the sets whose members are its rows."""
        rows = [standing.result for standing in board]
        agents = {(row.task.id, row.policy) for row in rows if row.backend == "sim" and is_baseline(row)}
        shipped = [study for study in self.studies if not study.members and (study.task.id, study.policy) in agents]
        scored = {(row.task.fingerprint, row.policy, row.score) for row in rows if row.backend == "sim"}
        newest = {
            study.policy: study
            for study in sorted(self.studies, key=lambda study: study.created)
            if study.members and all((study.task.fingerprint, *each) in scored for each in study.member_scores)
        }
        return [*shipped, *newest.values()]

    @property
    def policies(self) -> list[str]:
        """Users' own first, then the baselines, then the two that do not steer, and the oracle last."""
        names = {each.result.policy for board in self.boards for each in board} | {r.policy for r in self.robustness}
        names |= {study.policy for study in self.studies}
        shipped = [*sorted(POLICIES, key=lambda name: name in ("zero", "random")), oracle.NAME]
        return sorted(names - set(shipped)) + [name for name in shipped if name in names]

    def _show(self, chosen: list[Choice[Record]], label_of: dict[Entrant, str]) -> list[Record]:
        """The records under their entrants' labels, in the order of the tasks."""
        records = []
        for choice in chosen:
            records.append(record := choice.shown.record.model_copy(update={"policy": label_of[choice.entrant]}))
            self._files[id(record)] = choice.shown
            for filed, reason in choice.passed_over:
                self.superseded.setdefault(reason, []).append(filed.path)
        return sorted(records, key=lambda record: task_order(record.task))


def task_order(task: Task) -> tuple[int, str]:
    """As they are shipped, with each one's variants after it."""
    return list(TASKS).index(task.id) if task.id in TASKS else len(TASKS), task_label(task)


def _filed(record: Record, path: Path) -> Filed[Record]:
    """A checkout's entries are submissions too, when another installation reads them."""
    whole = path.resolve()
    submitted = ("published", "entries") in itertools.pairwise(whole.parts)
    return Filed(record, path, published=submitted or whole.is_relative_to(PUBLISHED.resolve()), submitted=submitted)


def _confirmations(path: Path) -> list[Confirmation]:
    found = []
    for beside in path.parent.glob("confirmation-*.json"):
        try:
            found.append(read_record(beside, Confirmation))
        except InputError:  # `collect` names it
            continue
    return found


def _bar(filed: Filed[Result]) -> Bar | None:
    """The seeds are public, so a submission's own episodes prove nothing: its policy may have known them."""
    result = filed.record
    tries = [each for each in _confirmations(filed.path) if each.result == result_digest(result)]
    if any(each.refutes(result) for each in tries):
        return "refuted"
    if bar := own_bar(result):
        return bar
    confirmed = any(len(each.scores) >= least_fresh(result) for each in tries)
    return "unconfirmed" if filed.submitted and result.score is not None and not confirmed else None


def _outdated(rows: Sequence[Choice[Result]], label_of: dict[Entrant, str]) -> Iterator[Filed[Result]]:
    by_label: dict[str, list[Filed[Result]]] = {}
    for row in rows:
        by_label.setdefault(label_of[row.entrant], []).extend([row.shown, *(filed for filed, _ in row.passed_over)])
    return itertools.chain.from_iterable(map(outdated, by_label.values()))


def collect(places: Sequence[Path], published: bool) -> Collection:
    """Read the files and folders. The results beside a gap report belong to it, and are on no board."""
    found = Collection()
    results: dict[Hashable, list[Filed[Result]]] = {}
    ladders: dict[Hashable, list[Filed[Robustness]]] = {}
    for path in record_paths([*places, *[PUBLISHED] * published]):
        if path not in places and in_gap_report(path):
            continue
        try:
            record = read_record(path, Result, Robustness, Gap, Confirmation, Case, Learning)
        except InputError as error:
            found.unread.append(readable(str(error)))
            continue
        if isinstance(record, Confirmation):
            continue
        assert isinstance(record, Gap | Result | Robustness | Case | Learning)
        if wrong := gap_faults(record, path) if isinstance(record, Gap) else faults(record):
            found.refused.append(readable(f"{path}: {wrong[0]}"))
        elif isinstance(record, Gap):
            found.gaps.append((record, path))
        elif isinstance(record, Learning):
            found.studies.append(record)
        elif isinstance(record, Case):
            found.cases.append(_filed(record, path))
        elif isinstance(record, Result):
            results.setdefault(board_key(record), []).append(_filed(record, path))
        else:
            ladders.setdefault((record.task.fingerprint, task_plugins(record.plugins)), []).append(_filed(record, path))
    ranked = [choices(board) for board in results.values()]
    stressed = [choices(board) for board in ladders.values()]
    entrants = [{row.entrant for row in board} for board in ranked] + [{r.entrant for r in board} for board in stressed]
    label_of = labels(entrants)
    rows = [row for board in ranked for row in board]
    climbs = [row for board in stressed for row in board]
    bars = {id(row.shown): _bar(row.shown) for row in rows}
    found.boards = boards(found._show(rows, label_of), lambda result: bars[id(found._files[id(result)])])
    stale = set(_outdated(rows, label_of))

    def is_outdated(result: Result) -> bool:
        return found._files[id(result)] in stale

    found.overalls = list(overalls(found.boards, found.is_published, is_outdated))
    found.rungs = shipped_boards(found.boards, "frontier")
    found.frontiers = list(frontiers(found.rungs, found.is_published, is_outdated))
    found.robustness = found._show(climbs, label_of)
    return found
