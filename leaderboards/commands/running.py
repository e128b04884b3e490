"""Run a command's jobs with progress bars, and save each record as it comes."""

import contextlib
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from leaderboards.jobs.journal import Journal
from leaderboards.jobs.pieces import Piece
from leaderboards.jobs.pools import ClusterPool, LocalPool, Pool
from leaderboards.jobs.replay import replay_job
from leaderboards.jobs.rows import Row, source_job
from leaderboards.jobs.runner import Job, run_jobs
from leaderboards.judge.sources import Source
from leaderboards.results.audit import Finding
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.results.wording import printable
from magswarm_env._files import writable_folder
from magswarm_env._progress import progress_bars

_Record = TypeVar("_Record", Result, Robustness)


def find_sources(names: Iterable[str], trust_pickle: bool, timeout: float | None, pool: Pool) -> dict[str, Source]:
    """Load each policy once on this machine, so that a bad one is refused before any work."""
    jobs = (source_job(name, trust_pickle, timeout) for name in dict.fromkeys(names))
    here = contextlib.closing(LocalPool(1)) if isinstance(pool, ClusterPool) else contextlib.nullcontext(pool)
    with contextlib.redirect_stdout(sys.stderr), here as local:
        return {source.name: source for _, source in run_jobs(jobs, local, Journal(None))}


@contextlib.contextmanager
def journalled(out: Path) -> Iterator[Journal]:
    """A journal that is cleared if the run gets to its end."""
    try:
        yield (journal := Journal(writable_folder(out)))
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        raise
    journal.finish()
    if journal.resumed:
        print(f"Resumed an unfinished run, of which {journal.resumed} pieces were done.", file=sys.stderr)


def run_rows(rows: Sequence[Row], job: Callable[[Row], Job[_Record]], pool: Pool, out: Path) -> list[_Record]:
    """The records, in the order of `rows`. Each task has a bar, which counts the rows and their scored episodes."""
    records, counts = {}, Counter(row.task for row in rows)
    sizes, done = {(row.task, row.source): len(row.seeds) for row in rows}, Counter[tuple[object, Source]]()
    with journalled(out) as journal, progress_bars() as bars:
        bar_of = {task: bars.add_task(printable(task.name), False, 100 * count) for task, count in counts.items()}

        def show(row: Row | Piece, percent: float, most: int) -> None:
            if row.task is not None and (key := (row.task, row.source)) in sizes:
                bars.start_task(bar_of[row.task])
                bars.advance(bar_of[row.task], step := max(min(round(percent), most - done[key]), 0))
                done[key] += step

        def show_piece(piece: Piece) -> None:
            size = piece.task and sizes.get((piece.task, piece.source))
            show(piece, 50 * len(piece.seeds) / size if size and piece.kind == "episodes" else 0, 90)

        for number, record in run_jobs(map(job, rows), pool, journal, show_piece):
            journal.save(record)
            records[number] = record
            show(rows[number], 100, 100)
    return [records[number] for number in sorted(records)]


def replay_with_bar(
    record: Result | Robustness, source: Source, replay: int | None, fresh: int, pool: Pool
) -> list[Finding]:
    """See `replay_job`."""
    with progress_bars() as bars:
        bar = bars.add_task("replaying", total=None)
        ((_, findings),) = run_jobs([replay_job(record, source, replay, fresh)], pool, Journal(None))
        bars.remove_task(bar)
    return findings
