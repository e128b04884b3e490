import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats

import magswarm_env
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks import Range
from magswarm_env.view import View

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
    assert gym.spec(name).max_episode_steps == 480
    assert gym.spec("MagSwarm/TrackNear-v0").max_episode_steps == 320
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


EVERY_KIND = {
    "Docking": {
        "bodies.0.inertia.2": (5e-4, 6.9e-4),
        "bodies.1.slope.0": (-1e-3, 1e-3),
        "bodies.1.drag": (0, 0.05),
        "bodies.1.coil.thickness": (0, 0.01),
        "bodies.0.coil.offset.1": (0, 0.004),
        "sensors.range_period": (0.02, 0.05),
        "sensors.range_step": (0, 2e-3),
        "sensors.marker_noise": (0, 0.02),
        "scenario.slope": (0, 2e-3),
        "scenario.earth_field.1": (-5e-5, 5e-5),
        "scenario.gain_spread": (0, 0.1),
        "scenario.mass_spread": (0, 0.1),
        "scenario.clock_spread": (0, 1e-3),
        "noise": (0, 2),
        "disturbance": (0, 2),
        "mismatch": (0, 2),
    },
    "TrackNear": {"bodies.1.mass": (1, 2), "bodies.0.coil.turns": (80, 120), "bodies.1.coil.peak": (8, 12.5)},
    "OrbitArray": {"bodies.2.inertia.0": (4e-4, 6e-4), "mismatch": (0, 3)},
    "Swarm": {"bodies.3.coil.radius": (0.02, 0.0375), "bodies.4.mass": (0.3, 0.5)},
}


@pytest.mark.parametrize("name", EVERY_KIND)
def test_each_lane_is_the_plain_task_with_its_draws(name):
    options = {"OrbitArray": {"bodies": 4}, "Swarm": {"bodies": 49}}.get(name, {})
    env = MagSwarmVectorEnv(randomised(EVERY_KIND[name], name, coupling="integral", **options), 3)
    env.reset(seed=3)
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, (4, env.task.action_size))
    seen = [env.step(np.tile(action, (3, 1)))[0] for action in actions][-1]
    for lane, values in enumerate(env._simulator.values):
        plain = MagSwarmEnv(env.task.drawn(values).replace(bodies=with_own_peaks(env.task, values)))
        plain.reset(seed=3 + lane)
        assert [plain.step(action)[0] for action in actions][-1] == pytest.approx(seen[lane], abs=1e-6)
        assert plain.state.velocity == pytest.approx(env.state.velocity[lane], rel=1e-8, abs=1e-15)
        path = View(env).path(np.array([lane]), 2).position
        assert path == pytest.approx(View(plain).path(np.array([0]), 2).position, abs=1e-12)


def with_own_peaks(task, values):
    """The drawn bodies, whose action of 1 is the nominal current: turns × area × current is the dipole."""
    bodies = []
    for nominal, body in zip(task.bodies, task.drawn(values).bodies, strict=True):
        area, nominal_area = (each.radius**2 + each.thickness**2 / 12 for each in (body.coil, nominal.coil))
        peak = body.coil.peak * body.coil.turns * area / (nominal.coil.turns * nominal_area)
        bodies.append(body.replace(coil=body.coil.replace(peak=peak)))
    return bodies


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
