"""Have chunks done in a child process, which is killed if the policy hangs and replaced if it dies.

The deadline is on each call of the policy, and a chunk has hundreds of calls. pebble can time only a whole task, and
loky none; and neither tells whether a worker died inside the policy, which fails an episode, or was killed from
outside, which must not. So the child keeps the deadline of its present call in memory that the parent watches.
"""

import contextlib
import json
import mmap
import os
import queue
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from leaderboards.entries.calls import overdue_cause
from leaderboards.entries.identity_check import stopped_check
from leaderboards.run.chunks import Answer
from leaderboards.run.episodes import stopped_outcome
from leaderboards.run.request import Request
from magswarm_env.base.checks import InputError
from magswarm_env.base.plugins import Plugin

_GRACE = 2.0  # [s] in which the child may stop an overdue call itself
_THREAD_SETTINGS = ("MAGSWARM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class _Died(Exception):
    """The child is gone. `cause` is the policy's fault, if it was in a call."""

    def __init__(self, cause: str | None, status: int) -> None:
        super().__init__(f"a worker process ended with status {status}")
        self.cause = cause


class _Child:
    def __init__(self, threads: int) -> None:
        handle, self._path = tempfile.mkstemp(prefix="magswarm-")
        with os.fdopen(handle, "r+b", buffering=0) as file:
            file.write(bytes(8))
            self._deadline = mmap.mmap(handle, 8)
        # The child imports what this process does, and not first from its working folder.
        search = {"PYTHONPATH": os.pathsep.join(str(Path(each).resolve()) for each in sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "leaderboards.run.serve", self._path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(_THREAD_SETTINGS, str(threads)) | dict(os.environ) | search,
        )
        self._lines = queue.Queue[bytes]()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as replies:
            for line in replies:
                self._lines.put(line)

    def ask(self, request: Request) -> Answer:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # if it has died, that shows below
            self.process.stdin.write(json.dumps(request.model_dump(mode="json")).encode() + b"\n")
            self.process.stdin.flush()
        line = b""
        while not line.endswith(b"\n"):
            try:
                line = self._lines.get(timeout=0.1)
            except queue.Empty:
                status = self.process.poll()
                (deadline,) = struct.unpack_from("d", self._deadline)
                if status is not None:
                    cause = f"the policy was stopped: it ended its process, with status {status}"
                    raise _Died(cause if deadline else None, status) from None
                if deadline and time.time() > deadline + _GRACE:
                    raise _Died(overdue_cause(request.chunk.source.timeout or 0), 0) from None
        reply = json.loads(line)
        if "answer" not in reply:
            raise InputError(reply["refusal"]) if "refusal" in reply else RuntimeError(reply["defect"])
        return Answer.model_validate(reply["answer"])

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self._deadline.close()
        Path(self._path).unlink(missing_ok=True)


class Worker:
    """One child at a time, with `threads` threads, for one thread of this process to use."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._cancelled = False
        self._plugins: tuple[Plugin, ...] = ()
        self._child: _Child | None = None

    def do(self, request: Request) -> Answer:
        """The answer, whatever the policy does."""
        for _ in range(2):  # a child that dies outside a call was killed from outside, perhaps for want of memory
            try:
                return self._ask(request)
            except _Died as death:
                if death.cause is not None:
                    return self._after_fault(request, death.cause)
                ended = str(death)
        raise OSError(f"{ended}, twice; try a smaller --batch")

    def _after_fault(self, request: Request, cause: str) -> Answer:
        chunk = request.chunk
        if request.task is None:
            raise InputError(f"cannot load {chunk.source.name}: {cause}")
        if chunk.work != "episodes":
            return Answer(check=stopped_check(cause), stopped=cause)
        if len(chunk.seeds) == 1 or chunk.platform.rig_seed is not None:
            return Answer(outcomes=(stopped_outcome(chunk.seeds[0], cause),))
        found = Answer()
        for index in range(len(chunk.seeds)):  # find which episode it is
            alone = self.do(request.replace(chunk=chunk.part(slice(index, index + 1))))
            found = Answer(outcomes=found.outcomes + alone.outcomes)
            if found.is_last:
                break
        return found

    def _ask(self, request: Request) -> Answer:
        if self._cancelled:
            raise InterruptedError("the run was cancelled")
        if request.plugins != self._plugins:  # what a plug-in has registered cannot be taken back
            self.close()
            self._plugins = request.plugins
        self._child = self._child or _Child(self._threads)
        try:
            return self._child.ask(request)
        except _Died:
            self.close()
            raise

    def cancel(self) -> None:
        """From any thread: make `do` raise soon."""
        self._cancelled = True
        if child := self._child:
            child.process.kill()

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.close()
