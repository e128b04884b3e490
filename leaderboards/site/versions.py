"""Which of several records stand for one entrant, and which of those a board shows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from baselines.policies.catalogue import is_shipped
from leaderboards.results.agreement import METRIC_LEVEL, disagreement, figures_of
from leaderboards.results.audit import is_baseline
from leaderboards.results.case import Case
from leaderboards.results.identity import Identity
from leaderboards.results.ranking import covers
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness

Record = TypeVar("Record", Result, Robustness, Case)


@dataclass(frozen=True, eq=False)
class Filed(Generic[Record]):
    """A record with the place where it was found. A `submitted` one is published, and is not of ours."""

    record: Record
    path: Path
    published: bool
    submitted: bool

    @property
    def is_baseline(self) -> bool:
        return is_baseline(self.record) and not self.submitted

    @property
    def home(self) -> Path:
        """The folder that it was saved under. `save` adds one for the task, whose name ends in its fingerprint."""
        folder = self.path.resolve().parent
        return folder.parent if re.search(r"-[0-9a-f]{8}$", folder.name) else folder

    @property
    def identity(self) -> Identity:
        return self.record.identity or Identity()

    @property
    def marks(self) -> tuple[str | None, ...]:
        """What two records of one version of a policy have in common, on any task."""
        baseline = self.record.policy if self.is_baseline else self.identity.baseline
        return baseline, self.record.policy_digest

    @property
    def seeds(self) -> range:
        """Of its scored episodes. A case has none."""
        if isinstance(self.record, Result):
            return range(self.record.episodes[0].seed, self.record.episodes[-1].seed + 1)
        first, count = self.record.seeds if isinstance(self.record, Robustness) else (0, 0)
        return range(first, first + count)

    @property
    def time(self) -> datetime:
        try:
            return datetime.fromisoformat(self.record.created).astimezone(UTC)
        except (ValueError, OverflowError):
            return datetime.min.replace(tzinfo=UTC)


class Entrant(NamedTuple):
    """Who a record is of. A baseline has only its name. Another's `home` and `origin` tell it from its namesakes."""

    name: str
    home: Path | None = None
    origin: str | None = None


def _entrant(filed: Filed[Record], others: Sequence[Filed[Record]]) -> Entrant:
    name = filed.record.policy
    if filed.is_baseline:
        published = (each for each in others if each.published and each.is_baseline and each.record.policy == name)
        # One that has been changed on this machine stands beside the published one, and not in its place.
        is_changed = not filed.published and not all(same_version(filed, each) for each in published)
        return Entrant(name, filed.home, "changed") if is_changed else Entrant(name)
    if filed.submitted:
        return Entrant(name, filed.home, str(filed.home))
    # A record from before origins were kept is an earlier version of its namesake, if it has just one.
    namesakes = (each for each in others if (each.record.policy, each.home) == (name, filed.home))
    origins = {each.identity.origin for each in namesakes} - {None}
    return Entrant(name, filed.home, filed.identity.origin or (origins.pop() if len(origins) == 1 else None))


def _episodes_agree(first: object, second: object) -> bool | None:
    """Of two simulated results, on the seeds that they share. None if there are none."""
    if not (isinstance(first, Result) and isinstance(second, Result) and first.backend == second.backend == "sim"):
        return None
    shared = {each.seed for each in first.episodes} & {each.seed for each in second.episodes}
    if not shared:
        return None
    own, other = ([each for each in result.episodes if each.seed in shared] for result in (first, second))
    return disagreement(figures_of(first.task, own), figures_of(first.task, other), METRIC_LEVEL) is None


def same_version(first: Filed[Any], second: Filed[Any]) -> bool:
    """Whether nothing but rounding sets two records apart: not their code, their data, or on one task what they do."""
    own, other = first.identity, second.identity
    if first.marks != second.marks or own.has_other_data(other):
        return False
    if first.record.task.fingerprint != second.record.task.fingerprint:
        return True
    if own.acts_otherwise(other):
        return False
    if (agree := _episodes_agree(first.record, second.record)) is not None:
        return agree
    return bool(own.signature and other.signature) or own.behaviour == other.behaviour


class Choice(NamedTuple, Generic[Record]):
    """The record that stands for an entrant on one board, and the others, each with the reason why it does not."""

    entrant: Entrant
    shown: Filed[Record]
    passed_over: list[tuple[Filed[Record], str]]


def _newest_first(records: Sequence[Filed[Record]]) -> list[Filed[Record]]:
    return sorted(records, key=lambda filed: filed.time, reverse=True)


def _choose(entrant: Entrant, records: list[Filed[Record]]) -> Choice[Record]:
    """The largest run of the newest version, whatever its score. A published one yields only to one that holds it."""
    newest_first = _newest_first(records)
    published = [filed for filed in newest_first if filed.published and not filed.submitted]
    newest = (published or newest_first)[0]
    current = [filed for filed in newest_first if filed is newest or same_version(filed, newest)]
    eligible = [filed for filed in current if not published or covers(filed.seeds, newest.seeds)]
    shown = max(eligible, key=lambda filed: (len(filed.seeds), filed in published))

    def reason(filed: Filed[Record]) -> str:
        if filed not in current:
            return "a newer version of the policy is shown"
        if len(filed.seeds) < len(shown.seeds):
            return f"a {'published ' * shown.published}run of the same policy with more episodes is shown"
        return f"a {'published' if shown in published else 'newer'} run of the same policy is shown"

    return Choice(entrant, shown, [(filed, reason(filed)) for filed in newest_first if filed is not shown])


def choices(records: Sequence[Filed[Record]]) -> list[Choice[Record]]:
    """One for each entrant among the `records` of one board."""
    groups: dict[Entrant, list[Filed[Record]]] = {}
    for filed in records:
        groups.setdefault(_entrant(filed, records), []).append(filed)
    return [_choose(entrant, group) for entrant, group in groups.items()]


def outdated(records: Sequence[Filed[Result]]) -> Iterator[Filed[Result]]:
    """Those of one entrant's `records`, on any tasks, that are of another version than a newer one.

    An object has no files to tell its version by. So once it is seen to have changed, all its earlier records are.
    """
    current: list[Filed[Result]] = []
    has_changed = False
    for filed in _newest_first([each for each in records if each.submitted or not each.published]):
        has_files = filed.record.policy_digest is not None or filed.is_baseline
        if all(same_version(filed, newer) for newer in current) and (has_files or not has_changed):
            current.append(filed)
        else:
            has_changed = True
            yield filed


def labels(boards: Sequence[set[Entrant]]) -> dict[Entrant, str]:
    """Each entrant's name, and after one that another has, or that is a baseline's, what tells them apart.

    Records of one origin from several folders need that only if they meet on a board.
    """
    entrants = set[Entrant]().union(*boards)
    found = {}
    for entrant in entrants:
        rivals = set[Entrant]().union(*(board for board in boards if entrant in board))
        others = (each for each in entrants - {entrant} if each in rivals or each.origin != entrant.origin)
        namesakes = [each for each in others if each.name == entrant.name]
        if entrant.home is None or not (namesakes or is_shipped(entrant.name)):
            found[entrant] = entrant.name
            continue
        homes = [each.home for each in namesakes if each.home and each.home != entrant.home]
        parts = entrant.home.parts
        depth = next(n for n in range(1, len(parts) + 1) if all(home.parts[-n:] != parts[-n:] for home in homes))
        shares_home = any(each.home == entrant.home for each in namesakes)
        origin = f", {(entrant.origin or 'unknown')[:7]}" * shares_home
        found[entrant] = f"{entrant.name} ({'/'.join(parts[-depth:])}{origin})"
    return found
