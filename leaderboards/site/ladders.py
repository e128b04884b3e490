"""The picture of how far the ladders are climbed."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from leaderboards.results.overall import is_open
from leaderboards.results.ranking import Standing
from leaderboards.results.reach import Frontier, Reach
from magswarm_env.tasks import LADDERS

_PAPER = "noda-mmh"
_COLOURS = ("#0072b2", "#d55e00", "#6a3d9a", "#111111")


class Step(NamedTuple):
    """A rung's number, and whether no ranked entry solves it."""

    label: str
    is_open: bool


class Climber(NamedTuple):
    """An entry, with its reach on each ladder. One that `is_ranked` was run on the seeds of the rest."""

    policy: str
    is_ranked: bool
    colour: str
    total: float
    reaches: dict[str, float]


class LadderPicture(NamedTuple):
    """What `ladders.svg` draws."""

    ladders: dict[str, list[Step]]
    climbers: list[Climber]


def _shown(ranked: Sequence[Reach], own: Sequence[str]) -> list[Reach]:
    """The leader, the paper's method, and the best of the user's `own` entries."""
    chosen = [each for each in ranked if each is ranked[0] or each.policy == _PAPER]
    chosen += [each for each in ranked if each.policy in own and each not in chosen]
    return [each for each in ranked if each in chosen[: len(_COLOURS)]]


def ladder_picture(
    rungs: Mapping[str, Sequence[Standing]], frontiers: Sequence[Frontier], own: Sequence[str] = ()
) -> LadderPicture:
    """For the rows of `rungs`, by id, and their rankings."""
    ladders = {
        ladder: [Step(re.sub(r"^\D+|-v\d+$", "", task), is_open(rungs.get(task, []))) for task in tasks]
        for ladder, tasks in LADDERS.items()
    }
    entries = [each for frontier in frontiers for each in frontier.reaches if each.barred != "unranked"]
    climbers = [
        Climber(each.policy, not each.barred, colour, each.total, {name: on.reach for name, on in each.climbs.items()})
        for each, colour in zip(_shown(entries, own), _COLOURS, strict=False)
    ]
    return LadderPicture(ladders, climbers)
