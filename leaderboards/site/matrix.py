"""The scores of policies by tasks, in tables that are narrow enough for a page."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from leaderboards.results import wording
from leaderboards.results.ranking import Standing, seed_groups
from magswarm_env.tasks import ladder_of, suite_of

_MOST_COLUMNS = 10


class Column(NamedTuple):
    """Some rows of a `board`, as they score on the same seeds. The `label` names the task, and the `note` the seeds."""

    board: Sequence[Standing]
    label: str
    note: str
    standings: dict[str, Standing]


class Matrix(NamedTuple):
    title: str
    policies: list[str]
    columns: list[Column]


def _columns(board: Sequence[Standing]) -> Iterator[Column]:
    """A rung has one, since its rows are short only where they have lost it."""
    label = wording.board_label(board[0].result)
    if ladder_of(board[0].result.task) and len({row.seeds.start for row in board}) == 1:
        most = max(len(row.seeds) for row in board)
        yield Column(board, label, f"up to {most:,} episodes", {row.result.policy: row for row in board})
        return
    for number, (seeds, standings) in enumerate(seed_groups(board)):
        note = f"on {wording.seeds_label(seeds)}" if number or seeds[0] else f"{len(seeds):,} episodes"
        yield Column(board, label, note, {row.result.policy: row for row in standings})


def _title(board: Sequence[Standing]) -> str:
    result = board[0].result
    if result.backend != "sim":
        return f"On the {wording.rig_name(result).replace('-', ' ')}"
    if ladder := ladder_of(result.task):
        return f"The ladder {ladder}"
    return f"The {suite} tasks" if (suite := suite_of(result.task)) else "Other tasks"


def matrices(boards: Sequence[Sequence[Standing]], order: Sequence[str]) -> Iterator[Matrix]:
    """Of each suite, ladder and rig. The policies come in that `order`."""
    groups: dict[str, list[Column]] = {}
    for board in boards:
        groups.setdefault(_title(board), []).extend(_columns(board))
    for title, columns in groups.items():
        parts = -(-len(columns) // _MOST_COLUMNS)
        for part in range(parts):
            own = columns[len(columns) * part // parts : len(columns) * (part + 1) // parts]
            policies = [policy for policy in order if any(policy in column.standings for column in own)]
            yield Matrix(title + f", part {part + 1}" * (parts > 1), policies, own)
