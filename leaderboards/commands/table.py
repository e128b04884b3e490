"""The boards as they are printed in a terminal."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from leaderboards.metrics.power import MEAN_POWER
from leaderboards.results import across_seeds, reach_wording, wording
from leaderboards.results.certificates import ASSUMPTIONS, BoundSummary, certificates
from leaderboards.results.learning import Learning
from leaderboards.results.overall import Overall, overalls
from leaderboards.results.ranking import Standing, boards
from leaderboards.results.reach import Frontier
from leaderboards.results.result import Result
from leaderboards.results.robustness import LADDERS, Robustness
from leaderboards.results.wording import LEGEND, figure, printable, task_label
from magswarm_env.tasks import ladder_of


def plain(text: str, style: str = "") -> Text:
    """A user's text, with no markup read in it and no control character passed on."""
    return Text(printable(text), style)


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, justify="left" if heading == "policy" else "right", overflow="fold")
    return table


def _ranks(board: Sequence[Standing]) -> Table:
    metrics = wording.metric_columns(board[0].result.task)
    on_ladder = ladder_of(board[0].result.task) is not None
    table = _table(
        "rank", "policy", "score", *["within"] * on_ladder, "failures", *(str(each.heading) for each in metrics), "time"
    )
    for standing in board:
        row = standing.result
        table.add_row(
            standing.barred or standing.rank,
            plain(row.policy),
            Text(wording.score_figure(row.score), "green" if standing.solved else ""),
            *[wording.share_figure(row)] * on_ladder,
            wording.failure_figure(row),
            *(wording.metric_figure(row, metric) for metric in metrics),
            wording.time_figure(row.step_time),
        )
    return table


def _bounds(board: Sequence[Standing]) -> Table:
    table = _table("policy", "interval", "power", "bound", "value", "×", "status")
    for standing in board:
        row = standing.result
        head = [plain(row.policy), wording.interval_figure(standing), wording.metric_figure(row, MEAN_POWER)]
        cells = [[each.name, *_cell(each)] for each in certificates(row)] or [[]]
        for index, own in enumerate(cells):
            table.add_row(*(head if index == 0 else [""] * len(head)), *own)
    return table


def _cell(bound: BoundSummary) -> tuple[str, str, str]:
    return figure(bound.bound, bound.kind.unit), wording.ratio_figure(bound.ratio), bound.status


def detail_lines(row: Result) -> Iterator[str]:
    """Each bound in full, and the draws that go with the worst episodes."""
    for each in certificates(row):
        yield f"{each.name} bound on the {each.kind}: {' '.join(_cell(each))} ({each.detail})"
    yield from wording.worst_draw_lines(row)


def leaderboard(results: Sequence[Result], details: bool = False) -> RenderableType:
    """Each task's ranks with remarks on the rows, and last the overall ranks. `details` adds the other bounds."""
    parts = list[RenderableType]()
    ranked = boards(results)
    for board in ranked:
        rows = [standing.result for standing in board]
        title = f"{wording.board_label(rows[0])}, {max(len(row.episodes) for row in rows):,} episodes"
        parts += [plain(title, "bold"), _ranks(board)]
        parts += ["", _bounds(board)] if details else []
        in_full = (f"{row.policy}: {line}" for row in rows if details for line in detail_lines(row))
        parts += [*(plain(f"  {line}", "dim") for line in (*wording.board_remarks(board), *in_full)), ""]
    shown = {each.name for row in results for each in certificates(row)} if details else set()
    legend = [f"{name}: {text}" for name, text in LEGEND.items() if details or name not in ("interval", "×")]
    legend += [f"{name} bound: {text}" for name, text in ASSUMPTIONS.items() if name in shown]
    suites = list(overalls(ranked))
    legend += [wording.OVERALL_LEGEND] * bool(suites)
    parts.append(Text("\n".join([*legend, *dict.fromkeys(map(wording.provenance, results))]), "dim"))
    return Group(*parts, *map(overall_board, reversed(suites)))


def overall_board(overall: Overall) -> RenderableType:
    """One suite's ranking, under its remarks."""
    table = _table(*wording.OVERALL_HEADINGS)
    for total in overall.totals:
        table.add_row(*map(plain, wording.overall_row(total)))
    remarks = (plain(line, "dim") for line in wording.overall_remarks(overall))
    return Group("", plain(wording.overall_label(overall), "bold"), *remarks, table)


def frontier_board(frontier: Frontier) -> RenderableType:
    """One ranking of the ladders, under its remarks."""
    table = _table(*reach_wording.headings(frontier))
    for reach in frontier.reaches:
        table.add_row(*map(plain, reach_wording.row(reach)))
    remarks = (plain(line, "dim") for line in reach_wording.remarks(frontier))
    return Group("", plain(reach_wording.label(frontier), "bold"), *remarks, table)


def seeds_board(studies: Sequence[Learning]) -> RenderableType:
    """What each set of agents comes to."""
    table = _table("policy", "task", *across_seeds.HEADINGS)
    for each in across_seeds.by_entry(studies):
        tasks = each.tasks[0].rpartition("/")[2] if len(each.tasks) == 1 else f"all {len(each.tasks)}"
        table.add_row(*map(plain, (each.policy, tasks, *each.cells())))
    return Group("", plain("Across training seeds", "bold"), plain(across_seeds.LEGEND, "dim"), table)


def robustness_board(records: Sequence[Robustness]) -> RenderableType:
    """For each task, the level of each stress at which each policy stops solving it."""
    parts = list[RenderableType]()
    for own in wording.by_task(records):
        table = _table("policy", "score", *LADDERS)
        for record in own:
            table.add_row(*map(plain, wording.limit_row(record)))
        parts += [plain(f"{task_label(own[0].task)}, {own[0].seeds[1]} episodes at each level", "bold"), table]
        parts += [*(plain(f"  {line}", "dim") for line in wording.baseline_remarks(own)), ""]
    return Group(*parts, Text("\n".join([*wording.LIMIT_LEGEND, wording.SIMULATED]), "dim"))
