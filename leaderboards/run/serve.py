"""A worker process: a line of JSON in for each chunk, and one out. It ends when its parent does."""

import contextlib
import json
import mmap
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO


def _listen(requests: IO[bytes], lines: "queue.Queue[bytes]") -> None:
    for line in requests:
        lines.put(line)
    os._exit(0)


def main(deadline_file: str) -> None:
    """`deadline_file` holds the eight bytes of `calls.deadline`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides
    # The pipes move aside, so that a policy neither reads from them nor prints into them.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    lines = queue.Queue[bytes]()
    threading.Thread(target=_listen, args=(requests, lines), daemon=True).start()
    with Path(deadline_file).open("r+b") as file:
        shared = mmap.mmap(file.fileno(), 8)
    with contextlib.suppress(OSError):  # Windows keeps a mapped file, and the parent removes it
        Path(deadline_file).unlink()

    from leaderboards.entries import calls
    from leaderboards.entries.sources import unquoted
    from leaderboards.run.request import Request
    from leaderboards.run.worker_cache import WorkerCache
    from magswarm_env.base.checks import InputError

    calls.deadline = memoryview(shared).cast("d")
    cache = WorkerCache()
    reply: dict[str, object]
    while True:
        request = Request.model_validate(json.loads(lines.get()))
        try:
            os.chdir(unquoted(request.folder))
            reply = {"answer": cache.do(request.received()).model_dump(mode="json")}
        except (InputError, OSError) as error:
            reply = {"refusal": str(error)}
        except Exception:
            reply = {"defect": traceback.format_exc()}
        replies.write(json.dumps(reply).encode() + b"\n")
        replies.flush()


if __name__ == "__main__":
    main(sys.argv[1])
