"""The boards as Markdown, CSV and LaTeX. A user's text stays text in each."""

import csv
import io
import re
import string
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from leaderboards.metrics.kinds import Kind
from leaderboards.results import reach_wording, wording
from leaderboards.results.case import Case
from leaderboards.results.certificates import ASSUMPTIONS, BoundSummary, certificates
from leaderboards.results.episode import finite
from leaderboards.results.overall import Overall, Total
from leaderboards.results.ranking import Standing, shared_seed_groups
from leaderboards.results.reach import Frontier, Reach
from leaderboards.results.robustness import LADDERS, Robustness
from leaderboards.results.wording import figure
from leaderboards.site.collection import Collection
from leaderboards.site.matrix import Matrix, matrices
from leaderboards.site.text import public
from magswarm_env.tasks import task_id

_TEX = {
    **{c: f"\\{c}" for c in "{}$&#_%"},
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", "'": "{'}"},
    **{'"': r"\texttt{\char34}", "–": "--", "∞": r"$\infty$", "°": r"$^\circ$", "µ": r"$\mu$", "×": r"$\times$"},
    "≤": r"$\le$",
}
_MOST_HEADING_LETTERS = 80  # that fit one line of a page
_SHOWN_APART = ("position_bound", "attitude_bound", "contraction_bound", "predicted_bound")
_NO_COLUMN = ("plugins", "worst_draws")
_FORMULA = re.compile(r"(^|;)(?=\s*[=+\-@])")
_MARKDOWN = re.compile(rf"(?!-|[.,:;](?: |$))[{re.escape(string.punctuation)}]")  # all but what ends a clause
_TEX_LETTERS = re.compile("[ -~À-ÏÑ-Ýß-ïñ-ýÿ]")  # what LaTeX sets with no package loaded


class TextTable(NamedTuple):
    """Figures as they are printed. The title and the policies are users' text."""

    title: str
    headings: Sequence[str]
    rows: list[Sequence[str]]
    notes: list[str]


def _board_table(board: Sequence[Standing]) -> TextTable:
    first = board[0].result
    metrics = wording.metric_columns(first.task)
    rows: list[Sequence[str]] = [
        (
            standing.barred or standing.rank,
            standing.result.policy,
            wording.score_figure(standing.result.score),
            wording.interval_figure(standing),
            wording.failure_figure(standing.result),
            *(wording.metric_figure(standing.result, metric) for metric in metrics),
            wording.time_figure(standing.result.step_time),
            f"{len(standing.result.episodes):,}",
        )
        for standing in board
    ]
    notes = dict.fromkeys(f"{each.capitalize()}." for s in board if (each := wording.coverage_remark(s.result)))
    headings = (
        "rank",
        "policy",
        "score",
        "interval",
        "failures",
        *(str(each.heading) for each in metrics),
        "time",
        "episodes",
    )
    own = wording.baseline_remarks(standing.result for standing in board)
    return TextTable(wording.board_label(first), headings, rows, [*notes, *own, wording.provenance(first)])


def _bounds_table(board: Sequence[Standing]) -> Iterator[TextTable]:
    """The bounds of the rows that have any beyond the sampled one."""
    found = {standing.result.policy: list(certificates(standing.result)) for standing in board}

    def cell(own: list[BoundSummary], name: str) -> str:
        doubts = {"refuted": " refuted", "withdrawn": " withdrawn"}
        bounds = (figure(each.bound, each.kind.unit) + doubts.get(each.status, "") for each in own if each.name == name)
        return ", ".join(bounds) or "–"

    rows: list[Sequence[str]] = [
        (policy, *(cell(own, name) for name in ASSUMPTIONS))
        for policy, own in found.items()
        if any(each.name != "sampled" for each in own)
    ]
    if rows:
        first = board[0].result
        yield TextTable(
            f"{wording.board_label(first)}: bounds", ("policy", *ASSUMPTIONS), rows, [wording.provenance(first)]
        )


def _board_tables(board: Sequence[Standing]) -> Iterator[TextTable]:
    """The board, and where its rows have different seeds, the rows that share each set."""
    yield _board_table(board)
    yield from _bounds_table(board)
    first = board[0].result
    for seed_group in shared_seed_groups(board):
        rows: list[Sequence[str]] = [
            (
                row.barred or row.rank,
                row.result.policy,
                wording.score_figure(row.result.score),
                wording.interval_figure(row),
            )
            for row in seed_group.standings
        ]
        title = f"{wording.board_label(first)}, all on {wording.seeds_label(seed_group.seeds)}"
        yield TextTable(title, ("rank", "policy", "score", "interval"), rows, [wording.provenance(first)])


def _limit_tables(records: Sequence[Robustness]) -> Iterator[TextTable]:
    for own in wording.by_task(records):
        rows: list[Sequence[str]] = [wording.limit_row(record) for record in own]
        yield TextTable(
            wording.task_label(own[0].task),
            ("policy", "score", *LADDERS),
            rows,
            [*wording.baseline_remarks(own), wording.SIMULATED],
        )


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", public(text))


def _markdown(tables: Sequence[TextTable], legend: Sequence[str]) -> str:
    parts = []
    for title, headings, rows, notes in tables:
        policy, rule = headings.index("policy"), ["---" if each == "policy" else "---:" for each in headings]
        body = ([_markdown_text(cell) if i == policy else cell for i, cell in enumerate(row)] for row in rows)
        head = list(map(_markdown_text, headings))
        lines = "\n".join(f"| {' | '.join(cells)} |" for cells in (head, rule, *body))
        parts += [f"## {_markdown_text(title)}", lines, _markdown_text(" ".join(notes))]
    return "\n\n".join([*parts, *legend]) + "\n"


def _tex_text(text: str) -> str:
    """A character that LaTeX may have no glyph for becomes its code point."""
    escaped = (_TEX.get(c, c if _TEX_LETTERS.match(c) else f"(U+{ord(c):04X})") for c in public(text))
    return "".join("{-}" if c == "-" and "--" in text else c for c in escaped)


def _tex_cell(heading: str, text: str) -> str:
    """A bound's two kinds go under each other, so that the table fits a page."""
    if heading in ASSUMPTIONS and ", " in text:
        return r"\begin{tabular}[t]{@{}r@{}}" + _tex_text(text).replace(", ", r"\\") + r"\end{tabular}"
    return _tex_text(text)


def _tex_heading(text: str) -> str:
    """With a line for each word of a name such as "TrackNear"."""
    return r"\\".join(map(_tex_text, re.split(r"(?<=[a-z])(?=[A-Z])|(?<=,) ", text)))


def _latex(tables: Sequence[TextTable], legend: Sequence[str]) -> str:
    lines = [f"% {line}" for line in legend]
    for title, headings, rows, notes in tables:
        head, *body = (" & ".join(map(_tex_cell, headings, cells)) + r" \\" for cells in (headings, *rows))
        if sum(map(len, headings)) > _MOST_HEADING_LETTERS:
            head = " & ".join(rf"\shortstack[r]{{{_tex_heading(each)}}}" for each in headings) + r" \\"
        columns = "".join("l" if each == "policy" else "r" for each in headings)
        lines += ["", r"\begin{table*}[htp]\centering\scriptsize\setlength{\tabcolsep}{3pt}"]
        lines += [rf"\caption{{{_tex_text(' '.join([f'{title}.', *notes]))}}}", r"\smallskip"]
        lines += [rf"\makebox[\textwidth]{{\begin{{tabular}}{{{columns}}}"]
        lines += [r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def _csv(rows: Sequence[dict[str, Any]]) -> str:
    """An apostrophe keeps a spreadsheet from taking text for a formula, and a mark tells it that this is UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    headings = list(dict.fromkeys(key for row in rows for key in row))
    lines: list[Sequence[Any]] = [headings, *([row.get(heading) for heading in headings] for row in rows)]
    for cells in lines:
        writer.writerow(_FORMULA.sub(r"\1'", public(cell)) if isinstance(cell, str) else cell for cell in cells)
    return "\ufeff" * (not text.getvalue().isascii()) + text.getvalue()


def _board_row(standing: Standing, case: Case | None) -> dict[str, Any]:
    result = standing.result
    row = {key: value for key, value in result.summary().items() if key not in _SHOWN_APART + _NO_COLUMN}
    row |= {"errors": result.errors, "coverage": result.coverage, "rig_seed": result.rig_seed}
    row |= {"score_floor": finite(standing.floor), "first_rank": standing.first, "last_rank": standing.last}
    row |= {"step_time": result.step_time, "refuted": standing.barred == "refuted", "barred": standing.barred}
    row |= {
        "remark": wording.baseline_remark(result),
        "first_seed": standing.seeds[0],
        "worst_found": case and case.score,
        "worst_ending": case and case.episode.ending,
    }
    found = {(each.name, each.kind): each for each in certificates(result)}
    for name in ASSUMPTIONS:
        for kind in Kind:
            row |= {
                f"{name}_{kind}_{part}": getattr(found.get((name, kind)), part, None) for part in ("bound", "status")
            }
    return row


def _total_row(overall: Overall, total: Total) -> dict[str, Any]:
    fields = total._asdict()
    low, high = fields.pop("interval")
    table = {"suite": overall.suite, "tasks": len(overall.boards), "episodes": min(map(len, overall.seeds))}
    return {**table, **fields, "mean_low": low, "mean_high": high}


def _reach_table(frontier: Frontier) -> TextTable:
    notes = [*reach_wording.remarks(frontier), reach_wording.LEGEND, wording.SIMULATED]
    rows: list[Sequence[str]] = list(map(reach_wording.row, frontier.reaches))
    return TextTable(reach_wording.label(frontier), reach_wording.headings(frontier), rows, notes)


def _reach_row(frontier: Frontier, reach: Reach) -> dict[str, Any]:
    low, high = reach.interval
    row = {"policy": reach.policy, "rank": reach.rank, "last_rank": reach.last_rank, "barred": reach.barred}
    total = {"real_time": not frontier.is_slow, "reach": reach.total, "reach_low": low, "reach_high": high}
    return {**row, **total, **{ladder: climb.reach for ladder, climb in reach.climbs.items()}}


def _matrix_table(matrix: Matrix) -> TextTable:
    def cell(standing: Standing | None) -> str:
        if standing is None:
            return ""
        return wording.score_figure(standing.result.score) + (f" ({standing.barred})" if standing.is_doubted else "")

    rows: list[Sequence[str]] = [
        (policy, *(cell(column.standings.get(policy)) for column in matrix.columns)) for policy in matrix.policies
    ]
    seeds: dict[str, list[str]] = {}
    for column in matrix.columns:
        seeds.setdefault(column.note, []).append(column.label)
    notes = [f"{', '.join(labels)}: {note}." for note, labels in seeds.items()]
    notes = [f"Each column is of {next(iter(seeds))}."] if len(seeds) == 1 else notes
    first = matrix.columns[0].board[0].result
    headings = "policy", *(column.label.replace("-v0", "") for column in matrix.columns)
    return TextTable(matrix.title, headings, rows, [*notes, wording.provenance(first)])


def _matrix_row(policy: str, tables: Sequence[Matrix]) -> dict[str, Any]:
    """A score that cannot be believed is replaced by the reason, and "inf" tells no finite bound from no run."""
    row: dict[str, Any] = {"policy": policy}
    for column in (column for matrix in tables for column in matrix.columns):
        own = column.standings.get(policy)
        row[f"{column.label}, {column.note}"] = own and (own.barred if own.is_doubted else own.score)
    return row


def table_files(collection: Collection) -> dict[str, str]:
    """By file name. The CSV files are in SI units and not rounded, with an empty cell for no finite figure."""
    suites = collection.overalls
    notes = [wording.OVERALL_LEGEND, wording.SIMULATED]
    overall = [
        TextTable(
            wording.overall_label(each),
            wording.OVERALL_HEADINGS,
            list(map(wording.overall_row, each.totals)),
            [*wording.overall_remarks(each), *notes],
        )
        for each in suites
    ]
    totals = [_total_row(each, total) for each in suites for total in each.totals]
    ranks = [table for board in collection.boards for table in _board_tables(board)]
    limits = list(_limit_tables(collection.robustness))
    rungs = [
        {"task": task_id(r.task), "policy": r.policy, "episodes": r.seeds[1]} | rung.model_dump(exclude={"scores"})
        for r in collection.robustness
        for rung in r.rungs
    ]
    standings = [standing for board in collection.boards for standing in board]
    legend = [f"{name}: {text}" for name, text in wording.LEGEND.items() if name != "×"]
    reaches = list(map(_reach_table, collection.frontiers))
    by_task = list(matrices(collection.boards, collection.policies))
    return {
        "scores.md": _markdown(list(map(_matrix_table, by_task)), legend[:1]),
        "scores.csv": _csv([_matrix_row(policy, by_task) for policy in collection.policies]),
        "scores.tex": _latex(list(map(_matrix_table, by_task)), legend[:1]),
        "frontier.md": _markdown(reaches, []),
        "frontier.csv": _csv([_reach_row(each, reach) for each in collection.frontiers for reach in each.reaches]),
        "frontier.tex": _latex(reaches, []),
        "overall.md": _markdown(overall, []),
        "overall.csv": _csv(totals),
        "overall.tex": _latex(overall, []),
        "leaderboard.md": _markdown(ranks, legend),
        "leaderboard.csv": _csv([_board_row(each, collection.worst_case(each.result)) for each in standings]),
        "leaderboard.tex": _latex(ranks, legend),
        "robustness.md": _markdown(limits, wording.LIMIT_LEGEND),
        "robustness.csv": _csv(rungs),
        "robustness.tex": _latex(limits, wording.LIMIT_LEGEND),
    }
