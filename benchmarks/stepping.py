"""Steps a second against Gymnasium's own environments, under random actions, resets included."""

import itertools
from collections.abc import Iterator

import gymnasium as gym

from benchmarks.harness import Job, Row, compare, one_core, peak_megabytes

TASK, LANES = "magswarm_env:MagSwarm/TrackNear-v0", 4096


def stepper(env: gym.Env | gym.vector.VectorEnv, steps: int) -> Job:
    """Each call goes on for `steps` more."""
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(61)])
    env.reset(seed=0)
    lanes = getattr(env, "num_envs", 1)

    def call() -> None:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if lanes == 1 and (terminated or truncated):
                env.reset()

    return Job(call, steps * lanes)


def on_one_core(job: Job) -> Job:
    return job._replace(call=one_core()(job.call))


def run() -> Iterator[Row]:
    pendulum = stepper(gym.make("Pendulum-v1"), 5000)
    yield compare("TrackNear, one env", stepper(gym.make(TASK), 5000), "Pendulum-v1", pendulum, 1)
    cartpole = stepper(gym.make_vec("CartPole-v1", LANES, vectorization_mode="vector_entry_point"), 2000)
    vector = stepper(gym.make_vec(TASK, LANES), 320)
    yield compare("TrackNear, 4,096 lanes", vector, "CartPole-v1", cartpole, 1 / 12)
    yield compare("the same on one core", on_one_core(vector), "CartPole-v1", cartpole)
    yield compare("two cores against one", vector, "one core", on_one_core(vector), 1.7)
    averaged = stepper(gym.make_vec(TASK, LANES, fidelity="averaged"), 320)
    yield compare("TrackNear, 4,096 lanes, averaged", averaged, "CartPole-v1", cartpole, 1 / 4)
    code = "from benchmarks.stepping import *; stepper(gym.make_vec(TASK, LANES), 320).call()"
    yield Row("memory of those lanes, whole process", peak_megabytes(code), "MB", most=500)
