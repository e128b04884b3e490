"""Share a batch between cores.

Kernels release the GIL and run on a plain thread pool. numba's own parallel loops are not used: a
process that forks after running one dies in the child, and they reset torch's thread count.
"""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from magswarm_env.base.checks import InputError

Made = TypeVar("Made")


def thread_count() -> int:
    """`MAGSWARM_THREADS` if it is set, else the cores that this process may use."""
    setting = os.environ.get("MAGSWARM_THREADS")
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"MAGSWARM_THREADS must be a whole number from 1 up, got {setting!r}")
    return int(setting)


@functools.cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """Keyed by process id, since a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(workers, thread_name_prefix="magswarm")


def per_thread(make: Callable[..., Made]) -> Callable[..., Made]:
    """Keep what `make` returns for each thread and each set of arguments. It is for a kernel's scratch space."""
    kept = functools.lru_cache(maxsize=256)(lambda thread, *args: make(*args))
    return lambda *args: kept(threading.get_ident(), *args)


def share(work: Callable[[slice], object], count: int, grain: int = 512) -> None:
    """Call `work` on slices of at most `grain` items that cover `range(count)`, on all cores.

    Threads take the next slice as they come free, so a core that is busy elsewhere holds up little.
    """
    if count <= grain // 2:
        work(slice(0, count))
        return
    threads = thread_count()
    parts = min(count, max(-(-count // grain), min(threads, 4 * count // grain)))
    queue = deque(slice(count * i // parts, count * (i + 1) // parts) for i in range(parts))

    def drain() -> None:
        while True:
            try:
                part = queue.popleft()
            except IndexError:
                return
            work(part)

    jobs = [_pool(os.getpid(), threads - 1).submit(drain) for _ in range(min(threads, parts) - 1)]
    try:
        drain()
    finally:
        queue.clear()
        started = [job for job in jobs if not job.cancel()]
        wait(started)
    for job in started:
        job.result()
