"""Where chunks are done on this machine: in this process, or in workers on its cores."""

import queue
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from leaderboards.run.chunks import Answer, Chunk
from leaderboards.run.request import Request
from leaderboards.run.worker import Worker
from leaderboards.run.worker_cache import WorkerCache
from magswarm_env.kernels.threads import thread_count


class Pool(Protocol):
    def capacity(self) -> int:
        """How many chunks should be under way."""

    def submit(self, chunk: Chunk) -> "Future[Answer]": ...

    def close(self) -> None:
        """Stop all that is under way."""


class InProcess:
    """One chunk at a time, by `cache`. Only so can a policy be an object at hand, or a rig be attached."""

    def __init__(self, cache: WorkerCache | None = None) -> None:
        self._worker_cache = cache or WorkerCache()

    def capacity(self) -> int:
        return 1

    def submit(self, chunk: Chunk) -> "Future[Answer]":
        done = Future[Answer]()
        done.set_result(self._worker_cache.do(chunk))
        return done

    def close(self) -> None:
        self._worker_cache.close()


class LocalPool:
    """`jobs` worker processes. With one job, a policy that has no time limit stays in this process."""

    def __init__(self, jobs: int) -> None:
        self._here = InProcess()
        self._workers = [Worker(max(thread_count() // jobs, 1)) for _ in range(jobs)]
        self._threads = ThreadPoolExecutor(jobs)
        self._idle = queue.LifoQueue[Worker]()
        for worker in self._workers:
            self._idle.put(worker)

    def capacity(self) -> int:
        return len(self._workers)

    def submit(self, chunk: Chunk) -> "Future[Answer]":
        if len(self._workers) > 1 or chunk.source.timeout:
            return self._threads.submit(self._do, chunk)
        return self._here.submit(chunk)

    def _do(self, chunk: Chunk) -> Answer:
        worker = self._idle.get()
        try:
            return worker.do(Request.of(chunk).at(Path.cwd()))
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.cancel()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()
        self._here.close()
