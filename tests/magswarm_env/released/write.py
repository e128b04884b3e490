"""Writes `first.pickle.xz`, when it is run with the first release on the path. Do not run it with a later one."""

import lzma
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np

import hardware_env
import magswarm_env
from magswarm_env.tasks import Range
from magswarm_env.wrappers import OrbitNormalized

BEFORE = 4
AFTER = 8


def play(env, steps):
    """The observations, rewards and flags of `steps` steps, each as one array. An episode that ends is reset."""
    random = np.random.default_rng(steps)
    seen = []
    for _ in range(steps):
        if hasattr(env, "agents"):
            outcome = env.step({agent: random.uniform(-1, 1, env.action_space(agent).shape) for agent in env.agents})
            outcome = [list(each.values()) for each in outcome]
        else:
            outcome = env.step(random.uniform(-1, 1, env.action_space.shape))
        seen.append(np.concatenate([np.ravel(each) for each in outcome[:4]]))
        if isinstance(env, gym.Env) and (outcome[2] or outcome[3]):
            env.reset()
    return np.array(seen)


def envs():
    docking = magswarm_env.get_task("Docking")
    brief = docking.replace(horizon=1.5)
    drawn = brief.replace(randomised=(Range(key="bodies.1.mass", min=1.0, max=1.3),))
    return {
        "single": gym.make(docking.id, delay=2, max_episode_steps=7, render_mode="rgb_array"),
        "vector": gym.make_vec(docking.id, 3, max_episode_steps=6),
        "randomised": magswarm_env.MagSwarmVectorEnv(drawn, 2),
        "wheels": gym.make("MagSwarm/Formation6DoF-v0"),
        "orbit": gym.make("MagSwarm/OrbitKeeping-v0"),
        "normalised": OrbitNormalized(gym.make("MagSwarm/TrackNear-v0", max_episode_steps=7)),
        "normalised vector": OrbitNormalized(gym.make_vec("MagSwarm/TrackNear-v0", 2, max_episode_steps=6)),
        "parallel": magswarm_env.parallel_env("Docking"),
    }


def main():
    samples = {"fresh": pickle.dumps(gym.make("MagSwarm/Docking-v0"))}
    for name, env in envs().items():
        env.reset(seed=1)
        play(env, BEFORE)
        if name == "single":
            env.render()
        if name == "randomised":
            samples["snapshot"] = pickle.dumps((env.task, env.snapshot()))
        samples[name] = pickle.dumps(env)
        samples[f"after {name}"] = pickle.dumps(play(env, AFTER))
    samples["spec"] = pickle.dumps(OrbitNormalized(gym.make("MagSwarm/TrackNear-v0", delay=1)).spec)
    errors = [hardware_env.RigError, hardware_env.LinkError, hardware_env.SafetyStop, hardware_env.ResetTimeout]
    samples["errors"] = pickle.dumps([error("why") for error in errors])
    samples["wiring"] = pickle.dumps(hardware_env.Wiring(["a", "b"]))
    samples["coil"] = pickle.dumps(hardware_env.design_coil())
    samples["calibration"] = pickle.dumps(
        hardware_env.calibrate("TrackNear", Path(__file__).parents[2] / "formats/log-v1.csv")
    )
    Path(__file__).with_name("first.pickle.xz").write_bytes(lzma.compress(pickle.dumps(samples)))


if __name__ == "__main__":
    main()
