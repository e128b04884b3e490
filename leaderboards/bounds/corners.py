"""The extremes of what an episode draws."""

import itertools
from typing import NamedTuple

import numpy as np

from magswarm_env import MagSwarmVectorEnv, Task
from magswarm_env.base.checks import Array
from magswarm_env.physics.rotations import to_matrix, to_quaternion
from magswarm_env.simulator.scenario import scenario_ranges
from magswarm_env.view import View


class Strength(NamedTuple):
    """Factors on the nominal dipoles and masses."""

    dipole: float
    mass: float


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
    """How many lanes `corner_env` would have, at most."""
    return 2 ** (1 + int(np.count_nonzero(_start_spreads(task)) + task.slides.sum()))


def slopes(task: Task) -> Array:
    """(corners, n, 3) the bodies' steady accelerations [N/kg]."""
    ranges = scenario_ranges(task)
    return ranges["slope"] + _corners(ranges["slope_spread"])


def strengths(task: Task) -> list[Strength]:
    """The weakest coils on the heaviest bodies, and the strongest on the lightest."""
    gain = task.mismatch * task.scenario.gain_spread
    mass = task.mismatch * task.scenario.mass_spread
    return list(dict.fromkeys(Strength(1 + sign * gain, 1 - sign * mass) for sign in (-1, 1)))


def corner_env(task: Task) -> tuple[MagSwarmVectorEnv, Array]:
    """An env without noise, with a lane at each corner of start, slope and strength; and its observation."""
    ranges = scenario_ranges(task)
    starts = _corners(_start_spreads(task))
    draws = list(itertools.product(slopes(task), strengths(task)))
    env = MagSwarmVectorEnv(task.replace(noise=0.0), len(starts) * len(draws))
    env.reset(seed=0)
    for index, (moved, turned, velocity) in enumerate(starts):
        start = {
            "position": ranges["position"] + moved,
            "rotation": to_matrix(to_quaternion(turned, ranges["attitude"])),
            "velocity": velocity,
        }
        observation, _ = env.reset(options=start | {"reset_mask": np.arange(env.num_envs) // len(draws) == index})
    for hidden, (slope, strength) in zip(View(env).hidden, itertools.cycle(draws)):
        hidden["slope"] = slope
        hidden["gain"] = strength.dipole
        hidden["mass"] = strength.mass * task.mass
        hidden["clock"] = 0.0
    return env, observation
