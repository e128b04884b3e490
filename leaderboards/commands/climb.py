"""What `magswarm bench` does for the frontier suite."""

import json
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.console import Console, Group

from leaderboards.commands.running import journalled, require_loadable, run_climbs, warn
from leaderboards.commands.table import frontier_board, leaderboard, plain
from leaderboards.entries.sources import Source
from leaderboards.results import reach_wording
from leaderboards.results.ranking import Standing, boards
from leaderboards.results.reach import frontiers
from leaderboards.results.wording import printable
from leaderboards.run.climb import Ascent
from leaderboards.run.pools import Pool
from leaderboards.run.rows import Row
from magswarm_env.base.checks import InputError
from magswarm_env.base.files import writable_folder


def climb(
    ladders: Sequence[str],
    sources: Sequence[Source],
    row: Callable[[Source, str], Row],
    pool: Pool,
    out: Path,
    *,
    all_rungs: bool,
    details: bool,
    as_json: bool,
    options: Sequence[str],
) -> None:
    """Take each of `sources` up each of `ladders`, save the results and print them. `options` are the tasks' own."""
    with journalled(out) as journal:
        require_loadable(sources, pool)
        writable_folder(out)
        ascents = [Ascent(source, ladder, row, all_rungs) for ladder in ladders for source in sources]
        climbs = run_climbs(ascents, pool, journal)
        results = [result for each in climbs for result in each.results]
        refusals = [each.refusal for each in climbs if each.refusal]
        if not results:
            raise InputError(refusals[0])
        by_rung: dict[str, list[Standing]] = {}
        for board in boards(results):
            by_rung.setdefault(board[0].result.task.id, []).extend(board)
        rankings = list(frontiers(by_rung))
        if not as_json:
            notes = [*refusals, *[f"With {', '.join(options)}."] * bool(options), reach_wording.LEGEND]
            remarks = (plain(line, "dim") for line in notes)
            Console().print(Group(leaderboard(results, details), "", *remarks, *map(frontier_board, rankings)))
            print(f"Result files: {out}")
            return
        warn(results)
        print(*map(printable, refusals), sep="\n", end="\n" * bool(refusals), file=sys.stderr)
        climbs_of = {each.policy: each.climbs for ranking in rankings for each in ranking.reaches}
        rows = [each.result.summary() for board in by_rung.values() for each in board]
        for each in rows:
            own = climbs_of.get(each["policy"])
            each["ladder_reach"] = own[each["ladder"]].reach if own else 0.0
        print(json.dumps(rows, indent=1))
