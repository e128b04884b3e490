"""The slower kinds of task in a batch, against MuJoCo and CartPole; and `noda-mmh` against the env's own step."""

import statistics
import time
from collections.abc import Iterator

import gymnasium as gym
import numpy as np

import baselines
from baselines.rl.actions import EdgeWrench
from benchmarks.harness import Job, Row, as_time, compare, duration
from benchmarks.stepping import LANES, stepper
from magswarm_env import MagSwarmVectorEnv, Task, get_task
from magswarm_env.kernels.threads import thread_count

_BODY = '<body pos="{} 0 0"><freejoint/><geom type="box" size=".05 .05 .05" mass=".34"/></body>'
_THREE_BODIES = f"""<mujoco>
  <option timestep="1" gravity="0 0 0" integrator="RK4"><flag contact="disable"/></option>
  <worldbody>{"".join(_BODY.format(x) for x in (-0.2, 0, 0.2))}</worldbody>
</mujoco>"""


def flight(task: str | Task, lanes: int) -> Job:
    """The env alone, through whole episodes under the actions that `noda-mmh` took in the first 64 of them."""
    env = MagSwarmVectorEnv(task, 64)
    policy, state = baselines.make("noda-mmh", task), None
    observation, _ = env.reset(seed=0)
    actions = []
    for _ in range(env.task.steps):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        actions.append(np.tile(action, (lanes // 64, 1)))
    batch = MagSwarmVectorEnv(task, lanes)

    def call() -> None:
        batch.reset(seed=list(range(64)) * (lanes // 64))
        for action in actions:
            batch.step(action)

    return Job(call, lanes * len(actions))


def mujoco_rollout(lanes: int, steps: int) -> Job:
    """Three free, slowly tumbling bodies under no force, on as many threads as ours."""
    import mujoco
    from mujoco import rollout

    model = mujoco.MjModel.from_xml_string(_THREE_BODIES)
    workspaces = [mujoco.MjData(model) for _ in range(thread_count())]
    velocities = np.random.default_rng(0).uniform(-0.01, 0.01, (lanes, model.nv))
    start = np.hstack([np.zeros((lanes, 1)), np.tile(model.qpos0, (lanes, 1)), velocities])
    return Job(lambda: rollout.rollout(model, workspaces, start, nstep=steps, persistent_pool=True), lanes * steps)


def policy_over_env(task: str, name: str, lanes: int, most: float, steps: int | None = None) -> Row:
    """The two take turns in a closed loop, through three episodes or their first `steps`."""
    policy = baselines.make(name, task)
    env = MagSwarmVectorEnv(task, lanes, observe=policy.observe)
    steps = steps or env.task.steps
    rounds = []
    for _ in range(3):
        observation, _ = env.reset(seed=0)
        state = None
        ours = theirs = 0.0
        for _ in range(steps):
            began = time.perf_counter()
            action, state = policy.predict(observation, state)
            acted = time.perf_counter()
            observation = env.step(action)[0]
            ours += acted - began
            theirs += time.perf_counter() - acted
        rounds.append((ours / theirs, ours / lanes / steps, theirs / lanes / steps))
    ratio, ours, theirs = map(statistics.median, zip(*rounds, strict=True))
    return Row(f"{name} on {task}", ratio, "-fold", most=most, ours=duration(ours), peer=f"the env {duration(theirs)}")


def array_rows() -> Iterator[Row]:
    """For one body, through a whole episode of 64 lanes. The allocation is of small random wrenches."""
    task = get_task("OrbitArray")
    bodies = len(task.bodies)
    steered = flight(task, 64)
    steered = steered._replace(items=steered.items * bodies)
    peer = mujoco_rollout(512, 200)
    peer = peer._replace(items=peer.items * 3)
    yield as_time(compare("OrbitArray, a body's step", steered, "MuJoCo", peer, rounds=3), 10)
    level = EdgeWrench(task)
    observation, _ = MagSwarmVectorEnv(task, 64).reset(seed=0)
    wrenches = np.random.default_rng(0).uniform(-0.1, 0.1, (64, bodies, level.size))
    allocating = Job(lambda: [level(observation, wrenches) for _ in range(50)], 50 * 64 * bodies)
    yield as_time(compare("   its edge-wrench allocation", allocating, "the step", steered, rounds=3), 1)


def run() -> Iterator[Row]:
    peer = mujoco_rollout(512, 200)
    yield as_time(compare("Formation6DoF, 512 lanes", flight("Formation6DoF", 512), "MuJoCo", peer, rounds=3), 2)
    shaken = stepper(MagSwarmVectorEnv("Formation6DoF", 512), 60)
    yield as_time(compare("   under random actions", shaken, "MuJoCo", peer, rounds=3), 8)
    cartpole = stepper(gym.make_vec("CartPole-v1", LANES, vectorization_mode="vector_entry_point"), 2000)
    yield as_time(compare("Docking, 4,096 lanes", flight("Docking", LANES), "CartPole-v1", cartpole, rounds=3), 20)
    shaken = stepper(MagSwarmVectorEnv("Docking", LANES), 100)
    yield as_time(compare("   under random actions", shaken, "CartPole-v1", cartpole, rounds=3), 35)
    yield from array_rows()
    yield policy_over_env("TrackNear", "noda-mmh", LANES, most=3)
    yield policy_over_env("Formation6DoF", "kalman", 512, most=10, steps=300)
