"""The env of pure JAX functions, against the compiled one."""

import re

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import ks_2samp

import magswarm_env
from baselines.wrappers import WrenchAction
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, Model, get_task
from magswarm_env.base.checks import InputError
from magswarm_env.tasks.disturbances import DISTURBANCES
from magswarm_env.tasks.disturbances.disturbance import Disturbance
from tests.every_task import UNLIKE_TASKS
from tests.magswarm_env.motion_error import motion_error

SLOW = pytest.mark.slow
QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}
START = ("position", "velocity", "rotation", "angular_velocity")
ERRORS = ("position_error", "attitude_error", "power", "cost")


@pytest.fixture(autouse=True)
def _compile_quickly():
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def keys(count):
    return jax.random.split(jax.random.key(0), count)


def with_the_draws_of(compiled, state):
    """What comes at a drawn time, such as a fault, is first moved to the third hold."""
    simulator = compiled._simulator
    for own in simulator.draws:
        own.get("time", np.zeros(1))[:] = 1.5 * compiled.task.hold
    parameters = state.parameters._make(jnp.array(simulator.drawn[name][0]) for name in state.parameters._fields)
    return state._replace(parameters=parameters, draws=jax.tree.map(lambda own: jnp.array(own[0]), simulator.draws))


@pytest.mark.parametrize("name", [pytest.param(name, marks=[SLOW] * ("FastDock" not in name)) for name in UNLIKE_TASKS])
def test_with_the_same_draws_and_no_noise_it_flies_the_compiled_env_s_episode(name):
    task = get_task(name, noise=0)
    task = task.replace(sensors=task.sensors.replace(range_step=0.0), message_loss=0.0)
    compiled = MagSwarmEnv(task, observe="raw")
    size = 0.03 if task.orbit else 0.3
    with jax.enable_x64():
        env = magswarm_env.functional(task, observe="raw")
        state, observation = env.reset(jax.random.key(0))
        start = env.true_state(state)
        wanted, _ = compiled.reset(seed=0, options={part: np.asarray(getattr(start, part)) for part in START})
        state = with_the_draws_of(compiled, state)
        np.testing.assert_allclose(observation, wanted, atol=1e-5)
        for action in np.random.default_rng(0).uniform(-size, size, (6, task.action_size)):
            state, observation, reward, terminated, truncated, info = env.step(state, action)
            wanted, wanted_reward, *flags, wanted_info = compiled.step(action)
            np.testing.assert_allclose(observation, wanted, rtol=2e-3, atol=1e-3)
            assert reward == pytest.approx(wanted_reward, rel=1e-3)
            assert [terminated, truncated] == flags
            assert info["accurate"]
            assert motion_error(start, env.true_state(state), compiled.state) < 1e-3
            assert {key: info[key] for key in ERRORS} == pytest.approx(
                {key: wanted_info[key] for key in ERRORS}, 2e-3, 1e-7
            )
            if terminated:
                break
    assert env.observation_names == compiled.observation_names


def spring(observation, xp):
    """On TrackNear: one body holds its amplitude, and the other's follows the error and its rate."""
    push = xp.clip(12 * observation[:, :1] + 5 * observation[:, 1:2], -1, 1)
    return push * np.eye(8)[4] + 0.7 * np.eye(8)[0]


@SLOW
def test_no_test_tells_a_linear_law_s_errors_apart_in_1000_episodes():
    task = get_task("TrackNear")
    compiled = MagSwarmVectorEnv(task, 1000)
    observation, _ = compiled.reset(seed=0)
    theirs = []
    for _ in range(task.steps):
        observation, reward, *_, info = compiled.step(spring(observation, np))
        theirs.append([info["position_error"], info["power"], reward])
    env = magswarm_env.functional(task, substeps=1)
    jax.config.update("jax_disable_most_optimizations", False)

    def hold(state, _):
        step = jax.vmap(env.step)(state, spring(state.observation, jnp))
        return step.state, jnp.stack([step.info["position_error"], step.info["power"], step.reward])

    last, ours = jax.lax.scan(hold, jax.vmap(env.reset)(keys(1000))[0], length=task.steps)
    assert (last.info["ending"] == 1).all()

    def figures(run):
        error, power, reward = np.asarray(run).swapaxes(0, 1)
        steady = error[task.steps // 2 :]
        return error[0], error[20], steady.max(axis=0), steady.std(axis=0), power.sum(axis=0), reward.sum(axis=0)

    assert min(ks_2samp(*both).pvalue for both in zip(figures(ours), figures(theirs), strict=True)) > 0.01 / 6
    assert np.median(figures(ours)[2]) < np.median(figures(ours)[0]) / 3


@SLOW
@pytest.mark.parametrize("name", ["Docking", "Assemble4", "Bare5", "Faults5", "Array16"])
def test_starts_and_first_readings_have_the_compiled_env_s_distribution(name):
    ours = np.asarray(jax.vmap(magswarm_env.functional(name, observe="raw").reset)(keys(1000))[1])
    theirs = MagSwarmVectorEnv(name, 1000, observe="raw").reset(seed=0)[0]
    assert ks_2samp(ours.round(5), theirs.round(5)).pvalue.min() > 0.01 / ours.shape[1]


@pytest.mark.parametrize("name", ["Faults5", *(pytest.param(n, marks=SLOW) for n in ("Assemble3", "Array16", "Swarm"))])
def test_it_has_no_host_callback_and_no_dynamic_shape(name):
    """Export refuses both, and it lowers for a GPU without having one."""
    env = WrenchAction(magswarm_env.functional(name))

    def first_step(key, action):
        return env.step(env.reset(key)[0], action).observation

    exported = jax.export.export(jax.jit(jax.vmap(first_step)), platforms=["cuda"])
    module = exported(keys(2), jnp.zeros((2, *env.action_space.shape))).mlir_module()
    assert not re.search(r"custom_call @\w*callback", module)
    assert "?x" not in module


@SLOW
@pytest.mark.parametrize("name", ["Docking", "Formation6DoF", "SharedCarrier"])
def test_the_wrench_level_gives_the_compiled_level_s_wrench(name):
    task = get_task(name, fidelity="averaged", **QUIET)  # a single hold's ripple depends on the amplitudes' phases
    env = WrenchAction(magswarm_env.functional(task))
    state, _ = env.reset(jax.random.key(0))
    start = {part: np.asarray(getattr(env.true_state(state), part), float) for part in START}
    compiled = WrenchAction(MagSwarmEnv(task))
    compiled.reset(seed=0, options=start)
    before = compiled.unwrapped.state
    action = np.random.default_rng(0).uniform(-0.02, 0.02, env.action_space.shape)
    compiled.step(action)
    after = env.true_state(env.step(state, action).state)
    for part in ("velocity", "angular_velocity"):
        wanted = getattr(compiled.unwrapped.state, part) - getattr(before, part)
        ours = getattr(after, part) - getattr(before, part)
        np.testing.assert_allclose(ours, wanted, atol=0.02 * np.abs(wanted).max())


@SLOW
def test_the_gradient_of_a_return_is_its_slope():
    with jax.enable_x64():
        task = get_task("Docking")
        env = magswarm_env.functional(task.replace(sensors=task.sensors.replace(range_step=0.0)), substeps=1)

        @jax.jit
        def returned(gains):
            def hold(state, _):
                step = env.step(state, jnp.tanh(gains @ state.observation))
                return step.state, step.reward

            return jax.lax.scan(hold, env.reset(jax.random.key(0))[0], length=10)[1].sum()

        gains, direction = 0.1 * np.random.default_rng(0).normal(size=(2, 8, len(env.observation_names)))
        slope = (returned(gains + 1e-6 * direction) - returned(gains - 1e-6 * direction)) / 2e-6
        assert (jax.grad(returned)(gains) * direction).sum() == pytest.approx(float(slope), rel=1e-4)
        assert jnp.isfinite(jax.grad(returned)(0 * gains)).all()


@SLOW
def test_gymnasium_s_interfaces():
    env = magswarm_env.functional(get_task("TrackNear").replace(horizon=4 * get_task("TrackNear").hold), substeps=1)
    key = jax.random.key(0)
    state, action = env.initial(key), jnp.zeros(8)
    after = env.transition(state, action, key)
    assert (env.observation(after, key) == env.step(state, action).observation).all()
    assert env.reward(state, action, after, key) > 0
    assert not env.terminal(after, key)
    assert Model(env.task).to_vector(env.true_state(after)).shape == (2,)
    batch = gym.wrappers.vector.RecordEpisodeStatistics(gym.wrappers.vector.JaxToNumpy(env.vector(5)))
    first, _ = batch.reset(seed=1)
    steps = [batch.step(np.zeros((5, 8), np.float32)) for _ in range(5)]
    assert [step[3].all() for step in steps] == [False, False, False, True, False]
    assert (steps[3][4]["episode"]["l"] == 4).all()
    assert not steps[4][1].any()
    assert (steps[4][0] != first).any()
    assert (batch.reset(seed=1)[0] == first).all()


class Tide(Disturbance):
    def act(self, hold, hidden, conditions):
        return conditions._replace(slope=np.asarray(conditions.slope) + 1e-6)


def test_what_it_cannot_do_is_refused_by_name(monkeypatch):
    monkeypatch.setitem(DISTURBANCES, "tide", Tide)
    task = get_task("TrackNear")
    with pytest.raises(InputError, match="""the disturbance "tide" does not run on jax's arrays"""):
        magswarm_env.functional(task.replace(disturbances=(Tide(),)))
    with pytest.raises(InputError, match=r"cannot draw the range of bodies\.1\.mass"):
        magswarm_env.functional(task.replace(randomised=({"key": "bodies.1.mass", "min": 1.0, "max": 1.4},)))
    with pytest.raises(InputError, match="action must have shape"):
        magswarm_env.functional(task).step(None, np.zeros(3))
