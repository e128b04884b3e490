"""Keep a pool busy with the chunks of many jobs."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from leaderboards.run.chunks import Answer, Chunk
from leaderboards.run.journal import Journal
from leaderboards.run.pools import Pool

_Value = TypeVar("_Value")

# It yields chunks that can be done side by side, and gets their answers in order. Once an answer `is_last`, the chunks
# after it may be left undone, with empty answers.
Job = Generator[list[Chunk], list[Answer], _Value]


@dataclass
class _Round(Generic[_Value]):
    """The chunks that a job has yielded at once. `left` of them have no answer yet."""

    number: int
    job: Job[_Value]
    begun: bool = False
    answers: list[Answer] = field(default_factory=list)
    left: int = 0
    last_index: float = math.inf


class _Order(NamedTuple, Generic[_Value]):
    round: _Round[_Value]
    place: int
    chunk: Chunk


def run_jobs(
    jobs: Iterable[Job[_Value]],
    pool: Pool,
    journal: Journal | None = None,
    progress: Callable[[Chunk], object] = lambda chunk: None,
) -> Iterator[tuple[int, _Value]]:
    """Each job's number and value, as it ends. Jobs that have begun go first, so few are open at a time."""
    journal = journal or Journal(None)
    unstarted = enumerate(jobs)
    answered = deque[_Round[_Value]]()
    waiting = deque[_Order[_Value]]()
    running: dict[Future[Answer], _Order[_Value]] = {}

    def take(order: _Order[_Value], answer: Answer) -> None:
        order.round.answers[order.place] = answer
        order.round.left -= 1
        if answer.is_last:
            order.round.last_index = min(order.round.last_index, order.place)
        if not order.round.left:
            answered.append(order.round)
        progress(order.chunk)

    while True:
        if answered:
            done = answered.popleft()
            try:
                chunks = done.job.send(done.answers) if done.begun else next(done.job)
            except StopIteration as end:
                yield done.number, end.value
                continue
            following = _Round(done.number, done.job, True, [Answer()] * len(chunks), len(chunks))
            if not chunks:
                answered.append(following)
            waiting.extendleft(reversed([_Order(following, place, chunk) for place, chunk in enumerate(chunks)]))
        elif (room := len(running) < pool.capacity()) and waiting:
            order = waiting.popleft()
            known = Answer() if order.place > order.round.last_index else journal.find(order.chunk)
            if known is None:
                running[pool.submit(order.chunk)] = order
            else:
                take(order, known)
        elif room and (started := next(unstarted, None)):
            answered.append(_Round(*started))
        elif running:
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:  # a cluster may grow meanwhile
                order = running.pop(future)
                take(order, journal.keep(order.chunk, future.result()))
        else:
            return


def run_job(job: Job[_Value], pool: Pool) -> _Value:
    """One job, with nothing kept for a resumption."""
    ((_, value),) = run_jobs([job], pool)
    return value
