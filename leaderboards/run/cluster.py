"""Have chunks done by the workers of a Dask scheduler."""

import functools
import logging
import os
import re
import sys
import tempfile
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import NamedTuple

from leaderboards.entries.sources import MOST_BYTES, WEIGHTS, Source, quoted, unquoted
from leaderboards.run.build import code_digest
from leaderboards.run.chunks import Answer, Chunk
from leaderboards.run.pools import LocalPool
from leaderboards.run.request import Request
from leaderboards.run.worker import Worker
from magswarm_env.base.checks import InputError

_CONNECT = 10  # [s] to reach a scheduler
_here = threading.local()


class _Bundle(NamedTuple):
    """A policy's files and the working folder, by `quoted` paths from the folder that holds them all."""

    files: dict[str, bytes]
    working_folder: str


def _pack(source: Source, data: tuple[str, ...]) -> _Bundle:
    """Data past the size limit stays behind, and must lie where the workers find it."""
    data_files = [Path(unquoted(path)) for path in data]
    fits = sum(path.stat().st_size for path in data_files) <= MOST_BYTES
    paths = source.files() + data_files * fits
    base = Path(os.path.commonpath([Path.cwd(), *paths]))
    files = {quoted(path.relative_to(base).as_posix()): path.read_bytes() for path in paths}
    return _Bundle(files, quoted(Path.cwd().relative_to(base).as_posix()))


def _relative(place: str) -> str:
    return quoted(Path(os.path.relpath(Path(unquoted(place)).resolve())).as_posix())


def _as_unpacked(source: Source) -> Source:
    """With paths that lead from the working folder, as they do in a bundle."""
    if source.training.statistics_file:
        training = source.training.replace(statistics_file=_relative(source.training.statistics_file))
        source = source.replace(training=training)
    if source.form in WEIGHTS.values():
        return source.replace(place=_relative(source.place))
    file, _, attribute = source.text.rpartition(":")
    return source.replace(place=_relative(quoted(file)) + quoted(f":{attribute}")) if file.endswith(".py") else source


def _do_remotely(request: str, files: dict[str, bytes], working_folder: str, code: str) -> str:
    """In a thread of a Dask worker. Each keeps a child, and a folder with the files of the last user's policy."""
    if code != code_digest():
        raise InputError("a worker of the cluster has another version of magswarm: install the same on all")
    if not hasattr(_here, "worker") or (files and files != _here.files):
        if hasattr(_here, "worker"):  # its child has policies that read from the old folder
            _here.worker.close()
            _here.folder.cleanup()
        _here.worker = Worker(1)
        _here.files = files
        _here.folder = tempfile.TemporaryDirectory("-magswarm")
        for name, content in files.items():
            path = Path(_here.folder.name, unquoted(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    folder = Path(_here.folder.name, unquoted(working_folder))
    folder.mkdir(parents=True, exist_ok=True)
    return _here.worker.do(Request.model_validate_json(request).at(folder)).model_dump_json()


class ClusterPool:
    """The scheduler gives the chunks of a worker that is lost to the others.

    A user's policy is loaded and tried on this machine, so the workers are held to what it does here.
    """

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
        self._address = address
        self._local = LocalPool(1)
        self._bundle = functools.cache(_pack)
        self._executor = self._client.get_executor(pure=False)
        if not self._client.nthreads():
            print(f"waiting for a worker to join {address}", file=sys.stderr)

    def capacity(self) -> int:
        """Twice the threads, so that none waits for the network."""
        return 2 * sum(self._client.nthreads().values()) or 2

    def submit(self, chunk: Chunk) -> "Future[Answer]":
        if chunk.task is None or (chunk.work == "check" and chunk.source.form != "baseline"):
            return self._local.submit(chunk)
        answer = Future[Answer]()

        def pass_on(remote: "Future[str]") -> None:
            try:
                answer.set_result(Answer.model_validate_json(remote.result()))
            except InputError as error:
                answer.set_exception(InputError(f"on the cluster: {error}"))
            except BaseException as error:
                cause = f"{type(error).__name__} {error}".strip()
                answer.set_exception(OSError(f"the cluster at {self._address} failed ({cause}); run again to resume"))

        request = Request.of(chunk.replace(source=_as_unpacked(chunk.source))).model_dump_json()
        bundle = self._bundle(chunk.source, tuple(file.path for file in chunk.check.data))
        self._executor.submit(_do_remotely, request, *bundle, code_digest()).add_done_callback(pass_on)
        return answer

    def close(self) -> None:
        self._client.close()
        self._local.close()
