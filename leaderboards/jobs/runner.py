"""Keep a pool busy with the pieces of many jobs."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

from leaderboards.jobs.journal import Journal
from leaderboards.jobs.pieces import Answer, Piece
from leaderboards.jobs.pools import Pool

_Value = TypeVar("_Value")

# It yields pieces that can be done side by side, and gets their answers in order. Once the policy has been stopped in
# one, those after it may be left undone, with empty answers.
Job = Generator[list[Piece], list[Answer], _Value]


@dataclass
class _Batch:
    number: int
    job: Job[Any]
    answers: list[Answer] = field(default_factory=list)
    left: int = 0
    stopped_at: float = float("inf")


def run_jobs(
    jobs: Iterable[Job[_Value]], pool: Pool, journal: Journal, progress: Callable[[Piece], object] = lambda piece: None
) -> Iterator[tuple[int, _Value]]:
    """Each job's number and value, as it ends. Jobs that have begun go first, so few are open at a time."""
    fresh, ready = enumerate(jobs), deque[_Batch]()
    waiting, running = deque[tuple[_Batch, int, Piece]](), dict[Future[Answer], tuple[_Batch, int, Piece]]()

    def take(batch: _Batch, index: int, piece: Piece, answer: Answer) -> None:
        batch.answers[index], batch.left = answer, batch.left - 1
        if answer.stopped:
            batch.stopped_at = min(batch.stopped_at, index)
        if not batch.left:
            ready.append(batch)
        progress(piece)

    while True:
        if ready:
            batch = ready.popleft()
            try:
                pieces = batch.job.send(batch.answers) if batch.answers else next(batch.job)
            except StopIteration as end:
                yield batch.number, end.value
                continue
            batch = _Batch(batch.number, batch.job, [Answer()] * len(pieces), len(pieces))
            waiting.extendleft((batch, index, piece) for index, piece in reversed(list(enumerate(pieces))))
        elif (room := len(running) < pool.capacity()) and waiting:
            batch, index, piece = entry = waiting.popleft()
            known = Answer() if index > batch.stopped_at else journal.find(piece)
            if known is None:
                running[pool.submit(piece)] = entry
            else:
                take(*entry, known)
        elif room and (started := next(fresh, None)):
            ready.append(_Batch(*started))
        elif running:
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:  # a cluster may grow meanwhile
                batch, index, piece = running.pop(future)
                answer = future.result()
                take(batch, index, piece, answer if piece.kind in ("load", "trial") else journal.keep(piece, answer))
        else:
            return
