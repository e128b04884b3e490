"""Where pieces are done: on this machine's cores, or on a Dask cluster."""

import functools
import logging
import queue
import re
import sys
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Protocol

from leaderboards.jobs.pieces import Answer, Piece, code_digest, forget_policies, work
from leaderboards.jobs.worker import Worker
from leaderboards.judge.sources import files, name_beside_files
from magswarm_env._checks import InputError
from magswarm_env._threads import thread_count

_CONNECT = 10  # [s] to reach a scheduler
_here = threading.local()


class Pool(Protocol):
    def capacity(self) -> int:
        """How many pieces should be under way."""

    def submit(self, piece: Piece) -> "Future[Answer]": ...

    def close(self) -> None:
        """Stop all that is under way."""


class LocalPool:
    """`jobs` worker processes. With one job, a policy that has no time limit stays in this process."""

    def __init__(self, jobs: int) -> None:
        self._workers = [Worker(max(thread_count() // jobs, 1)) for _ in range(jobs)]
        self._threads, self._idle = ThreadPoolExecutor(jobs), queue.LifoQueue[Worker]()
        for worker in self._workers:
            self._idle.put(worker)

    def capacity(self) -> int:
        return len(self._workers)

    def submit(self, piece: Piece) -> "Future[Answer]":
        if len(self._workers) > 1 or piece.source.timeout:
            return self._threads.submit(self._do, piece)
        done = Future[Answer]()
        done.set_result(work(piece))
        return done

    def _do(self, piece: Piece) -> Answer:
        worker = self._idle.get()
        try:
            return worker.do(piece, Path.cwd())
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.cancel()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.close()
        forget_policies()


def _do_remotely(request: str, contents: dict[str, bytes], code: str) -> str:
    """In a thread of a Dask worker. Each keeps a child, and a folder with the files of the last user's policy."""
    if code != code_digest():
        raise InputError("a worker of the cluster has another version of magswarm: install the same on all")
    piece = Piece.model_validate_json(request)
    if not hasattr(_here, "worker") or (contents and contents != _here.contents):
        if hasattr(_here, "worker"):  # its child may have imported modules of the same names
            _here.worker.close()
            _here.folder.cleanup()
        _here.worker, _here.contents, _here.folder = Worker(1), contents, tempfile.TemporaryDirectory("-magswarm")
        for name, content in contents.items():
            Path(_here.folder.name, name).parent.mkdir(parents=True, exist_ok=True)
            Path(_here.folder.name, name).write_bytes(content)
    piece = piece.replace(source=piece.source.replace(name=name_beside_files(piece.source.name)))
    return _here.worker.do(piece, Path(_here.folder.name)).model_dump_json()


class ClusterPool:
    """The workers of a Dask scheduler. It gives the pieces of one that is lost to the others."""

    def __init__(self, address: str) -> None:
        if not re.fullmatch(r"((tcp|tls|ws|wss|ucx)://)?([\w.-]+|\[[\da-fA-F:.]+\]):\d{1,5}", address):
            raise InputError(f"--cluster takes a scheduler's address, as in tcp://host:8786; got {address!r}")
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--cluster needs Dask: in the repository, run pip install '.[cluster]'") from None
        for name in ("distributed", "distributed.client", "tornado.application"):  # a failure is told once, in a line
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=_CONNECT, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler at {address}: {error}") from None
        self._address, self._files = address, functools.cache(files)
        self._executor = self._client.get_executor(pure=False)
        if not self._client.nthreads():
            print(f"waiting for a worker to join {address}", file=sys.stderr)

    def capacity(self) -> int:
        """Twice the threads, so that none waits for the network."""
        return 2 * sum(self._client.nthreads().values()) or 2

    def submit(self, piece: Piece) -> "Future[Answer]":
        answer = Future[Answer]()

        def pass_on(remote: "Future[str]") -> None:
            try:
                answer.set_result(Answer.model_validate_json(remote.result()))
            except InputError as error:
                answer.set_exception(InputError(f"on the cluster: {error}"))
            except BaseException as error:
                cause = f"{type(error).__name__} {error}".strip()
                answer.set_exception(OSError(f"the cluster at {self._address} failed ({cause}); run again to resume"))

        given = piece.model_dump_json(), self._files(piece.source.name), code_digest()
        self._executor.submit(_do_remotely, *given).add_done_callback(pass_on)
        return answer

    def close(self) -> None:
        self._client.close()
