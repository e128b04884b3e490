"""Which of several records stand for one entrant, and which of those a board shows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from baselines.policies.catalogue import is_shipped
from leaderboards.results.audit import is_baseline
from leaderboards.results.case import Case
from leaderboards.results.episode import differing
from leaderboards.results.identity import Identity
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
        """What two records of one version of a policy have in common."""
        baseline = self.record.policy if self.is_baseline else self.identity.baseline
        return baseline, self.record.policy_digest, self.identity.behaviour, self.identity.data_digest

    @property
    def size(self) -> int:
        if isinstance(self.record, Case):
            return self.record.searched
        return len(self.record.episodes) if isinstance(self.record, Result) else self.record.seeds[1]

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
        return Entrant(name)
    if filed.submitted:
        return Entrant(name, filed.home, str(filed.home))
    # A record from before origins were kept is an earlier version of its namesake, if it has just one.
    namesakes = (each for each in others if (each.record.policy, each.home) == (name, filed.home))
    origins = {each.identity.origin for each in namesakes} - {None}
    return Entrant(name, filed.home, filed.identity.origin or (origins.pop() if len(origins) == 1 else None))


def _agree(first: object, second: object) -> bool:
    """Whether two simulated results have the same episodes on the seeds that they share."""
    if not (isinstance(first, Result) and isinstance(second, Result) and first.backend == "sim"):
        return True
    shared = {each.seed for each in first.episodes} & {each.seed for each in second.episodes}
    own, other = ([each for each in result.episodes if each.seed in shared] for result in (first, second))
    return not differing(own, other)


def same_version(first: Filed[Record], second: Filed[Record]) -> bool:
    """Whether nothing shows two records to be of different code, data or behaviour."""
    if first.marks != second.marks:
        return False
    # A network's rounding depends on its batch, so the episodes decide only where no trial does.
    return first.identity.behaviour is not None or _agree(first.record, second.record)


class Choice(NamedTuple, Generic[Record]):
    """The record that stands for an entrant on one board, and the others, each with the reason why it does not."""

    entrant: Entrant
    shown: Filed[Record]
    passed_over: list[tuple[Filed[Record], str]]


def _choose(entrant: Entrant, records: list[Filed[Record]]) -> Choice[Record]:
    """The largest run of the newest version, whatever its score."""
    newest_first = sorted(records, key=lambda filed: filed.time, reverse=True)
    current = [filed for filed in newest_first if filed is newest_first[0] or same_version(filed, newest_first[0])]
    shown = max(current, key=lambda filed: filed.size)
    reasons = []
    for filed in (each for each in newest_first if each is not shown):
        if filed not in current:
            reasons.append((filed, "a newer version of the policy is shown"))
        elif filed.size == shown.size:
            reasons.append((filed, "a newer run of the same policy is shown"))
        else:
            reasons.append(
                (filed, f"a {'published ' * shown.published}run of the same policy with more episodes is shown")
            )
    return Choice(entrant, shown, reasons)


def choices(records: Sequence[Filed[Record]]) -> list[Choice[Record]]:
    """One for each entrant among the `records` of one board."""
    groups: dict[Entrant, list[Filed[Record]]] = {}
    for filed in records:
        groups.setdefault(_entrant(filed, records), []).append(filed)
    return [_choose(entrant, group) for entrant, group in groups.items()]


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
