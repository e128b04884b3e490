"""Whole episodes of a policy on unscored seeds, measured on the simulator's true state."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from baselines.seeds import FIRST_VALIDATION_SEED
from magswarm_env import MagSwarmVectorEnv
from magswarm_env.view import View


class Flight(NamedTuple):
    misses: np.ndarray  # (holds, lanes) in tolerances
    power: np.ndarray  # (holds, lanes, n) [W]
    nearest: float  # of any two bodies [m]
    state: object
    env: MagSwarmVectorEnv

    @property
    def view(self):
        return View(self.env)

    @property
    def scores(self):
        return self.misses[len(self.misses) * 3 // 4 :].max(axis=0)


def fly(task, policy, lanes, holds=None):
    env = MagSwarmVectorEnv(task, lanes, observe=getattr(policy, "observe", "estimates"))
    view = View(env)
    observation, _ = env.reset(seed=FIRST_VALIDATION_SEED)
    state, misses, power, nearest = None, [], [], np.inf
    for _ in range(holds or task.steps):
        action, state = policy.predict(observation, state)
        assert action in env.action_space
        observation, _, failed, _, info = env.step(action)
        assert not failed.any()
        position = info["position_error"] / task.position_tolerance
        misses.append(np.maximum(position, info["attitude_error"] / task.attitude_tolerance))
        power.append(env._batch.meter.of_bodies.copy())
        nearest = min(nearest, *(pdist(each).min() for each in view.states["position"]))
    return Flight(np.array(misses), np.array(power), nearest, state, env)
