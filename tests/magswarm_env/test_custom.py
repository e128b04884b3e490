import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

import magswarm_env
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks import Range

PULL = np.array([1.0, 0, 0, 0, 1, 0, 0, 0])
RANGES = {
    "bodies.1.mass": (1.0, 2.0),
    "bodies.0.coil.radius": (0.05, 0.07),
    "sensors.range_noise.1.1": (0, 5e-3),
    "bodies.1.drag": (0, 0.04),
}


def randomised(ranges=RANGES, name="TrackNear", **options):
    return get_task(name, **options).replace(
        randomised=[Range(key=key, min=a, max=b) for key, (a, b) in ranges.items()]
    )


@pytest.fixture(autouse=True)
def own_registry():
    before = set(gym.registry)
    yield
    for name in set(gym.registry) - before:
        del gym.registry[name]


def test_a_changed_task_gets_an_id_of_its_own():
    task = get_task("TrackNear").replace(horizon=90.0)
    name = magswarm_env.register(task)
    assert name == magswarm_env.register(task) == f"MagSwarm/TrackNear.{task.fingerprint[:8]}-v0"
    assert gym.make(name).unwrapped.task == gym.make_vec(name, 2).task == task
    assert (gym.spec(name).max_episode_steps, gym.spec("MagSwarm/TrackNear-v0").max_episode_steps) == (480, 320)
    assert magswarm_env.register(task.replace(id="Lab/Long-v0")) == "Lab/Long-v0"


def test_an_edited_task_replaces_its_own_id_and_no_other():
    task = get_task("TrackNear").replace(id="Lab/Bench-v0")
    before = gym.make(magswarm_env.register(task))
    name = magswarm_env.register(task.replace(horizon=30.0))
    assert gym.make(name).unwrapped.task.horizon == gym.make_vec(name).task.horizon == 30
    assert gym.spec(name).max_episode_steps == 160
    assert gym.make(before.spec).unwrapped.task == task
    shipped = get_task("TrackNear")
    assert magswarm_env.register(shipped.replace(summary="Mine")) == shipped.id
    assert magswarm_env.register(shipped.replace(noise=2)) != shipped.id
    assert gym.make(shipped.id).unwrapped.task == shipped
    with pytest.raises(ValueError, match="taken"):
        magswarm_env.register(task.replace(id="CartPole-v1"))


def test_an_episode_is_that_of_the_plain_task_with_its_draws():
    env = MagSwarmEnv(randomised())
    env.reset(seed=3)
    (values,) = env._simulator.values
    plain = MagSwarmEnv(env.task.drawn(values))
    plain.reset(seed=3)
    weaker = np.repeat([(values[1] / 0.075) ** 2, 1], 4)  # the same current round a smaller loop
    for _ in range(10):
        assert env.step(PULL)[0] == pytest.approx(plain.step(PULL * weaker)[0], abs=2e-3)
    assert env.state.velocity == pytest.approx(plain.state.velocity, rel=1e-4)
    assert env.task.mass[1] == 1.15 != plain.task.mass[1]


def test_draws_fill_their_ranges_and_lanes_replay():
    env = MagSwarmVectorEnv(randomised(), 200, max_episode_steps=3)
    env.reset(seed=0)
    for values, (low, high) in zip(env._simulator.values.T, RANGES.values(), strict=True):
        assert stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > 0.005
    single, snapshot, actions = MagSwarmEnv(env.task), env.snapshot(), np.tile(PULL, (200, 1))
    story = [env.step(actions)[0] for _ in range(5)]
    single.reset(seed=7)
    assert np.array_equal([single.step(PULL)[0] for _ in range(3)] + [single.reset()[0]], np.array(story)[:4, 7])
    env.restore(snapshot)
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence([twin.step(actions)[0] for _ in range(5)], story, exact=True)


def test_a_larger_coil_touches_sooner():
    env = MagSwarmEnv(randomised({"bodies.0.coil.radius": (0.1, 0.1)}))
    env.reset(seed=0)
    while not env.step(PULL)[2]:
        pass
    assert env.state.position[1, 0] == pytest.approx(0.175 * 16 / 15, abs=0.005)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"hold": (0.1, 0.2)}, "hold cannot be a range"),
        ({"bodies.1.mass": (2, 1)}, "above max"),
        ({"bodies.7.mass": (1, 2)}, "does not name one number"),
        ({"bodies.1.inertia": (1, 2)}, "does not name one number"),
        ({"bodies.1.mass": (-1, 2)}, "at its min: bodies.1.mass"),
        ({"bodies.1.coil.radius": (0.07, 0.2)}, "at its max: bodies 0 and 1 overlap"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(ValueError, match=message):
        randomised(ranges)
