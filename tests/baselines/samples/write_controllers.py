"""Writes `controllers-0.1.0.pickle.xz`, when it is run with the first release on the path. Not for a later one."""

import lzma
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
from baselines.wrappers import ResidualAction, WrenchAction

POLICIES = [
    ("zero", "TrackNear"),
    ("random", "TrackNear"),
    ("dipole-inverse", "Formation6DoF"),
    ("exact-model", "Swarm"),
    ("noda-mmh", "Docking"),
    ("optimal-allocation", "OrbitKeeping"),
    ("drift-consensus", "TriangleNormalized"),
    ("ppo", "TrackNear"),
    ("sac", "Docking"),
]


def make_env(task):
    return gym.make(f"magswarm_env:MagSwarm/{task}-v0", **({"bodies": 4} if task == "Swarm" else {}))


def actions(policy, env):
    observation, state, found = env.reset(seed=1)[0], None, []
    for _ in range(5):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        found.append(action)
    return np.array(found)


def observations(env):
    return np.array([env.step(np.full(env.action_space.shape, 0.3))[0] for _ in range(5)])


def main():
    samples = {}
    for name, task in POLICIES:
        env = make_env(task)
        policy = baselines.make(name, env.unwrapped.task)
        samples[name] = policy, actions(policy, env)
    docking = "magswarm_env:MagSwarm/Docking-v0"
    envs = {
        "wrench": WrenchAction(gym.make(docking)),
        "vector wrench": WrenchAction(gym.make_vec(docking, 2), allocator="inverse", model="dipole"),
        "residual": ResidualAction(gym.make(docking)),
        "vector residual": ResidualAction(gym.make_vec(docking, 2), "exact-model"),
    }
    for name, env in envs.items():
        env.reset(seed=1)
        observations(env)
        samples[name] = pickle.dumps(env), observations(env)
    Path(__file__).with_name("controllers-0.1.0.pickle.xz").write_bytes(lzma.compress(pickle.dumps(samples)))


if __name__ == "__main__":
    main()
