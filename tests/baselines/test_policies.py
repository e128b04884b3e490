import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import baselines
from baselines.allocation.inverse import invert
from baselines.allocation.pair import pose_pairs, within_peak
from baselines.coil_model.protocol import coil_model
from baselines.policies.catalogue import distinct
from leaderboards import load_result
from leaderboards.results.agreement import disagreement, figures_of
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED
from leaderboards.run.episodes import run_episodes
from magswarm_env import TASKS, MagSwarmVectorEnv, ObservationLayout, get_task
from magswarm_env.physics import Coil, coupling, mean_wrench, peak_load
from magswarm_env.tasks import Edge
from magswarm_env.tasks.ground import GROUND_TASKS
from tests.every_task import case

every_ground_task = pytest.mark.parametrize("task", GROUND_TASKS, ids=lambda task: task.name)


@every_ground_task
@pytest.mark.parametrize("name", ["exact-model", "learned-model", "noda-mmh"])
def test_the_task_is_solved_as_in_the_published_episodes(name, task):
    published = load_result(PUBLISHED / "simulation" / task.name / f"{name}.json")
    found = [outcome.episode for outcome in run_episodes(task, baselines.make(name, task), range(59))]
    assert scores(task, found).max() <= 1
    assert disagreement(figures_of(task, published.episodes[:59]), figures_of(task, found)) is None
    for bound in filter(None, (published.contraction.position, published.contraction.attitude)):
        assert bound.status != "refuted"
        assert bound.broke_split <= 50


@pytest.fixture
def hasty_plans(monkeypatch):
    monkeypatch.setattr("baselines.control.planning.planned.FIRST_STEPS", 4)


@pytest.mark.usefixtures("hasty_plans")
@pytest.mark.parametrize(("task", "name"), [case(task, name) for task in TASKS for name in distinct(task)])
def test_a_batch_gives_what_each_observation_gives_alone(name, task):
    task = get_task(task, bodies=4) if task in ("MagSwarm/Swarm-v0", "MagSwarm/OrbitArray-v0") else get_task(task)
    env, policy = MagSwarmVectorEnv(task, 3), baselines.make(name, task)
    observation, state, states = env.reset(seed=0)[0], None, [None] * 3
    for _ in range(4):
        action, state = policy.predict(observation, state)
        assert action in env.action_space
        for lane in range(3):
            alone, states[lane] = policy.predict(observation[lane], states[lane])
            assert np.array_equal(alone, action[lane])
        observation = env.step(action)[0]
    restarted = policy.predict(observation, state, episode_start=np.array([True, False, False]))[0]
    assert np.array_equal(restarted[0], policy.predict(observation[0])[0])
    assert np.array_equal(restarted[1], policy.predict(observation[1], states[1])[0])


@pytest.mark.usefixtures("hasty_plans")
@pytest.mark.parametrize(
    "name", [name for name in distinct("Docking") if name not in ("random", "ppo", "sac", "ppo-scratch")]
)
@every_ground_task
def test_saturation_a_zero_command_and_singular_geometry(name, task):
    space, policy = ObservationLayout(task).space(), baselines.make(name, task)
    space.seed(0)
    first, second = task.target[task.ends[:, 0]]
    coincident = np.zeros(space.shape)
    coincident[0] = (first - second)[0] / task.length_scale if task.slides.any() else np.pi / 2
    wild, state = np.array([np.zeros(space.shape), coincident, *(space.sample() for _ in range(20))]), None
    for _ in range(5):
        action, state = policy.predict(wild, state)
        amplitudes = action.reshape(len(wild), *task.action_shape)
        assert np.all(np.linalg.norm(amplitudes, axis=3).sum(axis=2) <= 1 + 1e-6)
        assert not action[0].any()


@pytest.mark.parametrize(
    ("name", "field", "share"),
    [
        ("exact-model", "exact", 1),
        ("exact-model", "dipole", 1),
        ("dipole-inverse", "dipole", 1),
        ("dipole-inverse", "exact", 0.855),
    ],
)
def test_the_simulator_delivers_what_the_law_asks_as_far_as_the_model_is_right(name, field, share):
    env = gym.make(
        "MagSwarm/TrackNear-v0", fidelity="averaged", field=field, noise=0, disturbance=0, mismatch=0
    ).unwrapped
    policy = baselines.make(name, env.task)
    observation, _ = env.reset(seed=0, options={"position": [[0, 0, 0], [0.21, 0, 0]]})
    env.step(policy.predict(observation)[0])
    asked = -policy.rates.contraction * policy.rates.convergence * 0.01
    assert env.state.velocity[1, 0] / env.task.hold == pytest.approx(share * asked, rel=0.01)


def random_pair(seed, coil, rows):
    rng = np.random.default_rng(seed)
    frame, *rotations = Rotation.random(3, rng=rng).as_matrix()
    pairs = pose_pairs(coil_model("exact"), 0.3 * frame[:1], np.array([rotations]), (coil, coil), np.array(rows, bool))
    return pairs, rng.normal(0, 1e-4, (1, sum(rows))) * pairs.levers


@given(st.integers(0, 10**6))
def test_inversion_meets_a_six_row_command(seed):
    pairs, command = random_pair(seed, coil := Coil(radius=0.075), [1] * 6 + [0] * 3)
    j, k = invert(pairs, command)[0, :, None]
    assert mean_wrench(coupling(pairs.r[0], *pairs.rotations[0], coil), j, k) == pytest.approx(command[0], abs=1e-10)


@given(st.integers(0, 10**6))
def test_a_command_past_the_peak_keeps_its_direction(seed):
    pairs, command = random_pair(seed, coil := Coil(radius=0.075, axes=2), [1, 0, 0, 0, 0, 0, 0, 0, 1])
    amplitudes = within_peak(invert(pairs, 1e5 * command), pairs.coils, np.array([[1.0, 0.5]]))
    given = pairs.wrench(amplitudes)
    assert given / np.linalg.norm(given) == pytest.approx(command / np.linalg.norm(command), abs=1e-6)
    assert peak_load(amplitudes[0, :, None], coil).max(axis=1) == pytest.approx([1.0, 0.5])


def test_a_row_that_cannot_be_driven_gets_no_current():
    coil, lift = Coil(radius=0.075, axes=2), np.arange(9) == 2  # level coils cannot push upward
    pairs = pose_pairs(coil_model("exact"), np.array([[0.3, 0, 0]]), np.array([[np.eye(3)] * 2]), (coil, coil), lift)
    assert np.abs(invert(pairs, np.array([[1e-3]]))).max() < 1


def test_random_is_uniform():
    policy, seen = baselines.make("random", "TrackNear"), np.random.default_rng(0).normal(size=(4000, 4))
    actions = policy.predict(seen)[0]
    assert np.allclose(np.quantile(actions, [0.1, 0.5, 0.9], axis=0).T, [-0.8, 0, 0.8], atol=0.05)
    assert not np.array_equal(*(policy.predict(seen[0], deterministic=False)[0] for _ in range(2)))


@pytest.mark.parametrize("name", distinct("TrackNear"))
def test_bad_observations(name):
    for observation in (np.zeros(5), np.full(4, np.nan)):
        with pytest.raises(ValueError, match="observation must"):
            baselines.make(name, "TrackNear").predict(observation)


def test_bad_names_and_tasks():
    with pytest.raises(ValueError, match="did you mean 'dipole-inverse'"):
        baselines.make("dipole_inv", "TrackNear")
    swarm = get_task("Swarm")
    crowded = swarm.replace(edges=tuple(Edge(first=edge.first, second=edge.second) for edge in swarm.edges))
    with pytest.raises(ValueError, match="different carriers"):
        baselines.make("exact-model", crowded)
