"""The extremes of what an episode draws, and the approach to the target from each of them."""

import itertools
from typing import Any

import numpy as np

from leaderboards.judge.episodes import Run, Setup
from leaderboards.results.result import Episode
from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env._checks import Array
from magswarm_env.physics._rotations import to_matrix, to_quaternion
from magswarm_env.simulator.scenario import scenario_ranges


def _corners(spread: Array) -> Array:
    """Every choice of sign for the entries of `spread` that are not zero."""
    signs = np.array(list(itertools.product((-1, 1), repeat=int(np.count_nonzero(spread)))))
    corners = np.zeros((len(signs), *spread.shape))
    corners[:, spread != 0] = signs * spread[spread != 0]
    return corners


def _start_spreads(task: Task) -> Array:
    ranges = scenario_ranges(task)
    return np.array([ranges[f"{name}_spread"] for name in ("position", "attitude", "velocity")])


def corner_count(task: Task) -> int:
    """How many runs `approaches` would make, at most."""
    return 2 ** (1 + int(np.count_nonzero(_start_spreads(task)) + task.slides.sum()))


def slopes(task: Task) -> Array:
    """(corners, n, 3) the bodies' steady accelerations [N/kg]."""
    ranges = scenario_ranges(task)
    return ranges["slope"] + _corners(ranges["slope_spread"])


def strengths(task: Task) -> list[tuple[float, float]]:
    """The factors on the dipoles and on the masses, for the weakest coils and for the strongest."""
    gain, mass = task.mismatch * task.scenario.gain_spread, task.mismatch * task.scenario.mass_spread
    return list(dict.fromkeys((1 + sign * gain, 1 - sign * mass) for sign in (-1, 1)))


def approaches(task: Task, policy: Any) -> list[Episode]:
    """A run without noise or ripple for each corner of start, slope and strength."""
    quiet, ranges = task.replace(noise=0.0, fidelity="averaged"), scenario_ranges(task)
    starts, hidden = _corners(_start_spreads(task)), list(itertools.product(slopes(task), strengths(task)))
    run = Run(quiet, policy, range(len(starts) * len(hidden)), Setup())
    env = run.env
    assert isinstance(env, MagSwarmVectorEnv)
    env.reset(seed=0)
    for index, (moved, turned, velocity) in enumerate(starts):
        start = {
            "position": ranges["position"] + moved,
            "rotation": to_matrix(to_quaternion(turned, ranges["attitude"])),
            "velocity": velocity,
        }
        observation, _ = env.reset(options=start | {"reset_mask": np.arange(env.num_envs) // len(hidden) == index})
    for drawn, (slope, (gain, mass)) in zip(env._simulator.drawn, itertools.cycle(hidden)):
        drawn["slope"], drawn["gain"], drawn["mass"], drawn["clock"] = slope, gain, mass * task.mass, 0.0
    return [outcome.episode for outcome in run.play(observation)]
