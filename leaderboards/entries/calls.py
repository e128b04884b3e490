"""Call a policy, whatever form it has and whatever it does."""

import contextlib
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from magswarm_env.base.checks import Array, real_array
from magswarm_env.base.user_code import describe

TIMEOUT = 60.0  # [s] for one call; room for a policy that compiles on its first

# When the call under way must have ended, by `time.time`, or zero. A worker process points this at memory that its
# parent watches, since no signal stops compiled code.
deadline: "list[float] | memoryview[float]" = [0.0]


class Overdue(BaseException):
    """Raised inside a call that is out of time. No `except Exception` of the policy's catches it."""


class PolicyFault(Exception):
    """A call failed. If it was `overdue`, the policy is given no more episodes."""

    def __init__(self, cause: str, overdue: bool = False) -> None:
        super().__init__(cause)
        self.overdue = overdue


def overdue_cause(timeout: float) -> str:
    return f"the policy was stopped: a call took more than {timeout:g} s"


def _raise_overdue(*_: object) -> None:
    if deadline[0]:
        raise Overdue


@contextlib.contextmanager
def _time_limit(timeout: float) -> Iterator[None]:
    deadline[0] = time.time() + timeout
    if alarm := hasattr(signal, "setitimer"):
        handler = signal.signal(signal.SIGALRM, _raise_overdue)
        timer = signal.setitimer(signal.ITIMER_REAL, timeout, 1)
    try:
        yield
    finally:
        deadline[0] = 0.0
        if alarm:
            signal.setitimer(signal.ITIMER_REAL, *timer)
            signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)


@contextlib.contextmanager
def guarded(timeout: float | None) -> Iterator[None]:
    """Turn whatever goes wrong in a user's code into a `PolicyFault`, and stop it after `timeout` [s]."""
    try:
        in_main = threading.current_thread() is threading.main_thread()
        with _time_limit(timeout) if timeout and in_main else contextlib.nullcontext():
            yield
    except Overdue:
        raise PolicyFault(overdue_cause(timeout or 0), overdue=True) from None
    except PolicyFault:
        raise
    except (Exception, SystemExit) as error:
        raise PolicyFault(describe(error)) from error


class Caller:
    """A policy through one batch of episodes. A batch of one shows it unbatched observations, unless it `needs_batch`.

    Attributes:
        state: What its last call returned.
        durations: Of its calls [s].
    """

    def __init__(self, policy: Any, entries: int, timeout: float | None, needs_batch: bool = False) -> None:
        self._policy = policy
        self._entries = entries
        self._timeout = timeout
        self._needs_batch = needs_batch
        self._starting = True
        self.state: Any = None
        self.durations: list[float] = []

    def resume(self, state: object) -> None:
        """Make the next call one in the middle of an episode, with this state."""
        self._starting = False
        self.state = state

    def trace(self, observation: Array) -> dict[str, float]:
        """What the policy's own `trace`, if it has one, says of a batch of one before it answers it."""
        if not callable(tell := getattr(self._policy, "trace", None)):
            return {}
        with guarded(self._timeout):
            told = tell(np.array(observation if self._needs_batch else observation[0]), self.state)
            return {str(name): float(np.asarray(value).item()) for name, value in told.items()}

    def __call__(self, observation: Array) -> Array:
        """Actions (lanes, entries), which may not be finite. Raises `PolicyFault`."""
        lanes = len(observation)
        shape = (lanes, self._entries)
        # A copy, since the policy may keep it or write into it.
        seen = np.array(observation[0] if lanes == 1 and not self._needs_batch else observation)
        start = np.full(lanes, self._starting)
        self._starting = False
        with guarded(self._timeout):
            began = time.perf_counter()
            if hasattr(self._policy, "predict"):
                answer = self._policy.predict(seen, state=self.state, episode_start=start, deterministic=True)
            else:
                answer = self._policy(seen), None
            self.durations.append(time.perf_counter() - began)
            if not isinstance(answer, tuple | list) or len(answer) != 2:
                raise TypeError(f"predict must return (action, state), got {type(answer).__name__}")
            action, self.state = answer
            unbatched = lanes == 1 and np.shape(action) != shape
            return real_array("the action", action, shape[1:] if unbatched else shape).reshape(shape)
