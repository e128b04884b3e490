"""Run a command's jobs with progress bars, and save each record as it comes."""

import contextlib
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from leaderboards.entries.sources import Source
from leaderboards.results.audit import Finding
from leaderboards.results.case import Case
from leaderboards.results.reach import rung_episodes
from leaderboards.results.result import Result, unscored_seeds
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import printable, warnings
from leaderboards.run.chunks import Chunk
from leaderboards.run.climb import Ascent, Climbed, climb_job
from leaderboards.run.journal import Journal
from leaderboards.run.pools import Pool
from leaderboards.run.replay import Asked, replay_job
from leaderboards.run.rows import Row, load_job
from leaderboards.run.runner import Job, run_job, run_jobs
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.progress import progress_bars
from magswarm_env.base.statistics import LEAST_EPISODES
from magswarm_env.tasks import LADDERS, ladder_of

_Record = TypeVar("_Record", Result, Robustness, Case)
_Value = TypeVar("_Value")


def warn(records: Iterable[Result | Robustness | Case]) -> None:
    """For output that has no remarks of its own."""
    for line in dict.fromkeys(f"{record.policy}: {warning}" for record in records for warning in warnings(record)):
        print(printable(line), file=sys.stderr)


def require_loadable(sources: Iterable[Source], pool: Pool) -> None:
    """Load each policy once, so that a bad one is refused before any work."""
    with contextlib.redirect_stdout(sys.stderr):
        for source in sources:
            run_job(load_job(source), pool)


@contextlib.contextmanager
def journalled(out: Path) -> Iterator[Journal]:
    """A journal that is cleared if the run gets to its end. Print what was found inside, where nothing stops that."""
    try:
        yield (journal := Journal(out))
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        raise
    if journal.unsaved:
        raise InputError(f"what was found is printed, but not all is saved: {journal.failure}")
    if journal.failure:
        print(printable(f"This run could not have been resumed: {journal.failure}"), file=sys.stderr)
    journal.finish()
    if journal.resumed:
        print(f"Resumed an unfinished run, of which {journal.resumed} chunks were done.", file=sys.stderr)


def _episodes_of(row: Row) -> int:
    on_rig = row.attached or row.platform.backend != "sim"
    return len(row.seeds) + (0 if on_rig else len(unscored_seeds(row.seeds)))


def run_rows(rows: Sequence[Row], job: Callable[[Row], Job[_Record]], pool: Pool, journal: Journal) -> list[_Record]:
    """The records, in the order of `rows`. Each task has a bar, to which each of its rows adds up to 100."""
    records = {}
    sizes = {(row.task, row.source): _episodes_of(row) for row in rows}
    shown: dict[tuple[Task, Source], float] = dict.fromkeys(sizes, 0.0)
    with progress_bars() as bars:
        counts = Counter(row.task for row in rows)
        bar_of = {task: bars.add_task(printable(task.name), False, 100 * count) for task, count in counts.items()}

        def show(task: Task, source: Source, percent: float) -> None:
            bars.start_task(bar_of[task])
            bars.advance(bar_of[task], round(percent) - round(shown[task, source]))
            shown[task, source] = percent

        def show_chunk(chunk: Chunk) -> None:
            if chunk.task and (key := (chunk.task, chunk.source)) in sizes:
                show(*key, min(shown[key] + 95 * len(chunk.seeds) / sizes[key], 95))

        for number, record in run_jobs(map(job, rows), pool, journal, show_chunk):
            journal.save(record)
            records[number] = record
            show(rows[number].task, rows[number].source, 100)
    return [records[number] for number in sorted(records)]


def run_climbs(ascents: Sequence[Ascent], pool: Pool, journal: Journal) -> list[Climbed]:
    """In the order of `ascents`. Each ladder has a bar that names the rung under way."""
    found = {}
    rungs_done = {(each.ladder, each.source): 0.0 for each in ascents}
    with progress_bars() as bars:
        counts = Counter(each.ladder for each in ascents)
        bar_of = {name: bars.add_task(name, False, len(LADDERS[name]) * count) for name, count in counts.items()}

        def show(ladder: str, source: Source, rungs: float, label: str) -> None:
            bars.start_task(bar_of[ladder])
            rungs_done[ladder, source] = rungs
            done = sum(value for (name, _), value in rungs_done.items() if name == ladder)
            bars.update(bar_of[ladder], completed=done, description=label)

        def show_chunk(chunk: Chunk) -> None:
            if chunk.task and (ladder := ladder_of(chunk.task)):
                rung = LADDERS[ladder].index(chunk.task.id)
                gained = len(chunk.seeds) / (rung_episodes(chunk.task) + LEAST_EPISODES)
                rungs = min(max(rungs_done[ladder, chunk.source], rung) + gained, rung + 0.95)
                show(ladder, chunk.source, rungs, chunk.task.name)

        for number, climbed in run_jobs(map(climb_job, ascents), pool, journal, show_chunk):
            for result in climbed.results:
                journal.save(result)
            found[number] = climbed
            source, ladder, *_ = ascents[number]
            show(ladder, source, len(LADDERS[ladder]), ladder)
    return [found[number] for number in sorted(found)]


def run_counted(
    jobs: Sequence[Job[_Value]], pool: Pool, label: str, episodes: int, journal: Journal | None = None
) -> list[_Value]:
    """The jobs' values in order, under one bar that counts up to `episodes`."""
    with progress_bars() as bars:
        bar = bars.add_task(printable(label), total=episodes)
        values = dict(run_jobs(jobs, pool, journal, lambda chunk: bars.advance(bar, len(chunk.seeds))))
        bars.update(bar, completed=episodes)
    return [values[number] for number in range(len(jobs))]


def replay_record(
    source: Source, asked: Asked, pool: Pool, record: Result | Robustness | Case, path: Path
) -> list[Finding]:
    """See `replay_job`. A confirmation is saved beside the record, which lies at `path`."""
    with progress_bars() as bars:
        bar = bars.add_task("replaying", total=None)
        report = run_job(replay_job(record, source, asked), pool)
        bars.remove_task(bar)
    if report.confirmation and isinstance(record, Result):
        report.note(f"the fresh episodes are saved in {report.confirmation.save_beside(path, record)}")
    return [*report.findings, report.verdict] if report.verdict else report.findings
