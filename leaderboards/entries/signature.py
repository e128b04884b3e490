"""A policy's answers to a fixed set of observations.

The observations are made up, so they depend neither on the policy's own last digits nor on the simulator's.
"""

import itertools

import numpy as np

from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.calls import PolicyFault
from leaderboards.results.identity import Signature
from magswarm_env import MagSwarmEnv
from magswarm_env.base.checks import Array

_SIZES = (0.2, 0.03, 0.005)  # of the errors as they are observed, each in an episode of its own
_STEPS = 8
_DRIFT = 0.05  # of an error in each step
_SENSED = ("velocity", "angular_velocity")  # and every kind of error


def _pattern(count: int, first: int) -> Array:
    """(count,) within ±1, with no order in them, and the same with every version of numpy."""
    return np.sin(np.arange(first, first + count, dtype=float) ** 2)


def _episodes(built: BuiltPolicy) -> list[Array]:
    """(steps, entries) for each of `_SIZES`. The phases and all else but the errors are those of an idle env."""
    task = built.task
    env = MagSwarmEnv(task, observe=built.observe)
    idle = [env.reset(seed=0)[0]]
    for _ in range(min(_STEPS, task.steps) - 1):
        observation, _, failed, _, _ = env.step(np.zeros(task.action_size))
        idle.append(observation)
        if failed:
            break
    quantities = [name.partition("[")[0] for name in env.observation_names]
    sensed = np.array([each.endswith("_error") or each in _SENSED for each in quantities])
    episodes = []
    for number, size in enumerate(_SIZES):
        start, drift = _pattern(2 * len(sensed), 1 + number).reshape(2, -1)
        errors = size * (start + _DRIFT * np.outer(range(len(idle)), drift))
        episodes.append(np.where(sensed, errors, idle).astype(np.float32))
    return episodes


def _answers(built: BuiltPolicy, observations: Array) -> list[Array]:
    """Until it fails. Raises `PolicyFault` only if it is overdue."""
    actions = []
    try:
        caller = built.start()
        for observation in observations:
            actions.append(caller(observation[None])[0])
    except PolicyFault as fault:
        if fault.overdue:
            raise
    return list(itertools.takewhile(lambda action: np.isfinite(action).all(), actions))


def signature_of(built: BuiltPolicy) -> Signature:
    """See `Identity.signature`."""
    entries = built.task.action_size
    directions = _pattern(2 * entries, 7).reshape(2, entries) * np.sqrt(2 / entries)
    actions = [action for episode in _episodes(built) for action in _answers(built, episode)]
    return tuple(tuple((directions @ action.clip(-1e6, 1e6)).round(6).tolist()) for action in actions)
