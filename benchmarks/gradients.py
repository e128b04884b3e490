"""The back ends of JAX and torch against the compiled simulator: accuracy, steps, gradients and compiling."""

import dataclasses
import operator
import tempfile
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import torch

import baselines
from baselines.policy import observe_asked
from benchmarks.harness import Job, Row, as_time, compare, python
from magswarm_env import MagSwarmVectorEnv, Model, State, functional
from magswarm_env.tasks import SUITES

_HOLDS = 30  # into an episode of `noda-mmh`, where all is measured
_PARTS = ("position", "velocity", "rotation", "angular_velocity")
_COMPILING = """
import time, jax, magswarm_env
env = magswarm_env.functional("Formation6DoF")
state = jax.eval_shape(jax.vmap(env.reset), jax.random.split(jax.random.key(0), 512))[0]
action = jax.numpy.zeros((512, env.task.action_size))
step = jax.vmap(env.step)
for function in (step, jax.grad(lambda state, action: step(state, action).reward.sum(), 1)):
    began = time.perf_counter()
    jax.jit(function).lower(state, action).compile()
    print(time.perf_counter() - began)
"""


def steered(task: str, lanes: int) -> tuple[MagSwarmVectorEnv, np.ndarray]:
    """An env under way, and its next action."""
    policy, memory = baselines.make("noda-mmh", task), None
    env = MagSwarmVectorEnv(task, lanes, observe=observe_asked(policy))
    observation, _ = env.reset(seed=0)
    for _ in range(_HOLDS):
        action, memory = policy.predict(observation, memory)
        observation = env.step(action)[0]
    return env, action


def _as_tensors(state: State, kind: torch.dtype) -> State:
    parts = {name: torch.tensor(getattr(state, name), dtype=kind) for name in (*_PARTS, "wheel_momentum")}
    return dataclasses.replace(state, **parts)


def accuracy_rows() -> Iterator[Row]:
    """The worst task's median lane, in what a hold changes of the velocities."""
    worst = {torch.float64: (0.0, ""), torch.float32: (0.0, "")}
    for task in (each for suite in ("classic", "challenge") for each in SUITES[suite] if len(each.bodies) < 100):
        env, action = steered(task.id, 8)
        rate = operator.attrgetter("velocity" if task.slides.any() else "angular_velocity")
        wanted = rate(Model(task).step(env.state, action))
        motion = np.abs(wanted - rate(env.state)).max(axis=(1, 2))
        for kind in worst:
            ours = rate(Model(task, backend="torch").step(_as_tensors(env.state, kind), action)).numpy()
            worst[kind] = max(worst[kind], (np.median(np.abs(ours - wanted).max(axis=(1, 2)) / motion), task.name))
    for kind, (share, name) in worst.items():
        yield Row(f"a step's error in {kind}", 100 * share, "%", most=0.1 if kind == torch.float64 else None, ours=name)


def _compiled_step(env: MagSwarmVectorEnv, action: np.ndarray) -> Job:
    snapshot = env.snapshot()
    return Job(lambda: (env.restore(snapshot), env.step(action)), len(action))


def _jax_jobs(env: MagSwarmVectorEnv, action: np.ndarray) -> tuple[Job, Job]:
    """The functional env's step from the same true state, and the gradient of its reward and observation."""
    pure = functional(env.task)
    state, _ = jax.jit(jax.vmap(pure.reset))(jax.random.split(jax.random.key(0), len(action)))
    records = env._simulator.path[:, 1]
    state = state._replace(bodies={name: jax.numpy.asarray(records[name], float) for name in state.bodies})
    step = jax.jit(jax.vmap(pure.step))

    def total(action: Any, state: Any) -> Any:
        after = step(state, action)
        return after.reward.sum() + after.observation.sum()

    gradient = jax.jit(jax.grad(total))
    forward = Job(lambda: jax.block_until_ready(step(state, action)), len(action))
    return forward, Job(lambda: gradient(action, state).block_until_ready(), len(action))


def _torch_jobs(env: MagSwarmVectorEnv, action: np.ndarray) -> tuple[Job, Job]:
    model, state = Model(env.task, backend="torch"), _as_tensors(env.state, torch.float32)

    def step(with_gradient: bool) -> None:
        after = model.step(state, torch.tensor(action, requires_grad=with_gradient))
        if with_gradient:
            model.to_vector(after).sum().backward()

    return Job(lambda: step(False), len(action)), Job(lambda: step(True), len(action))


def compiling_rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("empty", "filled"):
            times = map(float, python(_COMPILING, JAX_COMPILATION_CACHE_DIR=folder).split())
            for name, seconds, most in zip(("step", "gradient"), times, (10, 30), strict=True):
                yield Row(f"compiling Formation6DoF's {name}, cache {cache}", seconds, "s", most=most)


def run() -> Iterator[Row]:
    yield from accuracy_rows()
    yield from compiling_rows()
    for task, lanes in (("Formation6DoF", 512), ("Docking", 4096)):
        env, action = steered(task, lanes)
        for name, jobs in (("JAX", _jax_jobs), ("torch", _torch_jobs)):
            step, gradient = jobs(env, action)
            yield as_time(compare(f"{task}, a step of {name}", step, "compiled", _compiled_step(env, action)), 3)
            yield as_time(compare(f"{task}, a gradient of {name}", gradient, "its step", step), 5)
    large, small = (_jax_jobs(*steered(f"Array{bodies}", 4))[0] for bodies in (1024, 100))
    yield as_time(compare("a body of Array1024 in JAX", Job(large.call, 1024), "Array100", Job(small.call, 100)), 1.5)
