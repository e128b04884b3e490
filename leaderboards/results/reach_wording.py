"""The frontier suite's figures and remarks in words."""

import math
from collections.abc import Sequence

from leaderboards.results.pairing import rank_range_figure
from leaderboards.results.ranking import Standing
from leaderboards.results.reach import Frontier, Reach
from leaderboards.results.wording import task_label
from magswarm_env.tasks import LADDERS

LEGEND = (
    "On each ladder, reach is the number of rungs solved, plus the share of episodes within tolerance on the lowest "
    "unsolved one. A rung that was not run is unsolved, with a share of zero. Entries rank by the sum. Its interval is "
    "that of the shares, with 90% confidence. A range of ranks marks a tie, which a paired test does not break."
)


def reach_figure(reach: float) -> str:
    """Rounded down, so that a rung which is nearly solved never shows as solved."""
    return f"{math.floor(100 * reach + 1e-9) / 100:.2f}"


def label(frontier: Frontier) -> str:
    count = len(frontier.ladders)
    ladders = f"all {count}" if count == len(LADDERS) else f"{count} of the {len(LADDERS)}"
    return (
        f"Reach, on {ladders} frontier ladders" + ", of the entries that are slower than real time" * frontier.is_slow
    )


def headings(frontier: Frontier) -> tuple[str, ...]:
    return "rank", "policy", "reach", "interval", *frontier.ladders


def row(reach: Reach) -> tuple[str, ...]:
    """Under `headings`. A dash is a ladder on which the entry has no row."""
    low, high = reach.interval
    return (
        reach.barred or rank_range_figure(reach.rank, reach.last_rank),
        reach.policy,
        reach_figure(reach.total),
        f"{reach_figure(low)}–{math.ceil(100 * high - 1e-9) / 100:.2f}",
        *(reach_figure(climb.reach) if any(climb.rows) else "–" for climb in reach.climbs.values()),
    )


def remarks(frontier: Frontier) -> list[str]:
    lines = []
    if apart := [each.policy for each in frontier.reaches if each.barred == "other seeds"]:
        lines.append(f"Not ranked, since they were run on other or fewer seeds than the rest: {', '.join(apart)}.")
    if outdated := [f"{result.policy} on {task_label(result.task)}" for result in frontier.outdated]:
        lines.append(f"Not counted, since the policy has changed since: {', '.join(outdated)}.")
    return lines


def solvers(board: Sequence[Standing]) -> str:
    """Who solves a rung, from all of its rows."""
    solving = (each.result for each in board if each.solved and not each.barred)
    entries = [policy for _, policy in sorted((result.score, result.policy) for result in solving)]
    if entries:
        return f"Solved by {', '.join(entries)}."
    if any(each.solved for each in board):
        return "No entry here solves it. The oracle does, so it can be solved."
    return "No solution is known here."
