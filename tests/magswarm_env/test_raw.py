"""Raw observations, against the plain env, the true state and the actions given."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, ObservationLayout, get_task, parallel_env
from magswarm_env.tasks.targets import TARGETS
from magswarm_env.view import View
from magswarm_env.wrappers import OrbitNormalized
from tests.magswarm_env.test_targets import PUSH, Thrown, thrown_task

TASKS = ["TrackNear", "Triangle", "BearingAngle", "Formation6DoF", "OrbitKeeping"]


@pytest.mark.parametrize("name", TASKS)
def test_the_estimates_come_first_and_the_last_action_last(name):
    plain = MagSwarmEnv(name, delay=2)
    raw = MagSwarmEnv(name, delay=2, observe="raw")
    assert raw.task.fingerprint == plain.task.fingerprint
    plain.reset(seed=1)
    observation, _ = raw.reset(seed=1)
    assert not raw.readings(observation).last_action.any()
    for action in np.random.default_rng(0).uniform(-0.1, 0.1, (4, raw.task.action_size)):
        expected, *_ = plain.step(action)
        observation, *_ = raw.step(action)
        assert observation in raw.observation_space
        assert np.array_equal(observation[: len(expected)], expected)
        assert np.array_equal(plain.decode(observation).separation, raw.decode(expected).separation)
        assert raw.readings(observation).last_action == pytest.approx(action, abs=1e-7)


@pytest.mark.parametrize("name", [*TASKS, "thrown"])
def test_noiseless_readings_are_the_truth_at_their_time(name, monkeypatch):
    monkeypatch.setitem(TARGETS, "thrown", Thrown)
    task = thrown_task(slope=2 * PUSH) if name == "thrown" else get_task(name, noise=0)
    env = MagSwarmVectorEnv(task, 2, observe="raw")
    env.reset(seed=0)
    for _ in range(20):
        observation, *_ = env.step(np.zeros(env.action_space.shape))
    read = env.readings(observation)
    path = View(env).path(np.arange(2), 200)
    ages = np.linspace(task.hold, 0, 201)
    first, second = task.ends
    separation = path.states["position"][..., second, :] - path.states["position"][..., first, :]
    assert (read.range_seen == task.edge_slides.any(axis=1)).all()
    for lane, edge, axis in np.ndindex(read.separation.shape):
        age = read.range_age[lane, edge]
        # The mean of a hold's readings is off their middle by the acceleration times a twenty-fourth of hold².
        true = np.interp(-age, -ages, separation[lane, :, edge, axis])
        assert read.separation[lane, edge, axis] == pytest.approx(true, abs=4e-6)
        if task.scored == "position":
            true = np.interp(-age, -ages, path.position[lane, :, edge, axis])
            assert read.position_error[lane, edge, axis] == pytest.approx(true, abs=4e-6)
    targets = Rotation.from_rotvec([body.target_attitude for body in task.bodies])
    turn = (Rotation.from_matrix(env.state.rotation[0]) * targets.inv()).as_rotvec()
    assert read.attitude_error[0] == pytest.approx(turn, abs=1e-6)
    assert (read.marker_seen == task.turns.any(axis=1)).all()


def test_the_last_action_is_within_the_peak():
    env = MagSwarmEnv("TrackNear", observe="raw")
    env.reset(seed=0)
    observation, *_ = env.step(np.array([3, 0, 4, 0.5, 0, 0, 0, 0]))
    assert env.readings(observation).last_action == pytest.approx([0.6, 0, 0.8, 0.5, 0, 0, 0, 0])


def test_a_lane_is_the_single_env_through_resets_and_snapshots():
    batch = gym.make_vec("MagSwarm/Docking-v0", 2, observe="raw", max_episode_steps=3, delay=1).unwrapped
    single = gym.make("MagSwarm/Docking-v0", observe="raw", max_episode_steps=3, delay=1)
    single = gym.wrappers.Autoreset(single)
    assert np.array_equal(batch.reset(seed=0)[0][1], single.reset(seed=1)[0])
    for action in np.random.default_rng(0).uniform(-1, 1, (6, 2, 8)):
        observation, *_ = batch.step(action)
        assert np.array_equal(observation[1], single.step(action[1])[0])
    snapshot = batch.snapshot()
    batch.step(-action)
    batch.restore(snapshot)
    assert np.array_equal(batch.reset(options={"reset_mask": np.array([True, False])})[0][1], observation[1])
    with pytest.raises(ValueError, match="other options"):
        MagSwarmVectorEnv("Docking", 2, delay=1).restore(snapshot)


def test_normalising_leaves_the_readings_alone():
    ground = gym.make("MagSwarm/Triangle-v0", observe="raw")
    wrapped = OrbitNormalized(gym.make("MagSwarm/Triangle-v0", observe="raw"))
    layout = ObservationLayout(wrapped.task)
    envs = ground, wrapped, MagSwarmEnv(wrapped.task, observe="raw"), MagSwarmEnv(wrapped.task)
    for env in envs:
        env.reset(seed=0)
    raw, shown, built_in, plain = (env.step(np.full(env.action_space.shape, 0.1))[0] for env in envs)
    assert np.array_equal(shown, np.concatenate([plain, raw[layout.estimated :]]))
    assert np.array_equal(shown, built_in)


@pytest.mark.parametrize("name", ["Triangle", "Formation6DoF"])
def test_an_agent_reads_its_own_edges_marker_and_action(name):
    plain = parallel_env(name)
    raw = parallel_env(name, observe="raw")
    plain.reset(seed=0)
    raw.reset(seed=0)
    rng = np.random.default_rng(0)
    actions = {agent: rng.uniform(-0.1, 0.1, space.shape) for agent, space in raw.action_spaces.items()}
    expected = plain.step(actions)[0]
    observations = raw.step(actions)[0]
    read = raw.env.readings(raw.state())
    for body, (agent, observation) in enumerate(observations.items()):
        named = dict(zip(raw.observation_names, observation, strict=True))
        assert np.array_equal(observation[: len(expected[agent])], expected[agent])
        assert observation[-len(actions[agent]) :] == pytest.approx(actions[agent], abs=1e-7)
        assert named["marker_error.z"] == pytest.approx(read.attitude_error[body, 2])
        for slot in range(2):  # the first estimate is the first reading, and little has moved since
            estimate = named[f"neighbour[{slot}].position_error.x"]
            assert named[f"neighbour[{slot}].range_error.x"] == pytest.approx(estimate, abs=0.05)
            assert named[f"neighbour[{slot}].range_seen"] == named[f"neighbour[{slot}].present"]


def test_mistakes_are_named():
    layout = ObservationLayout(get_task("TrackNear"), observe="raw")
    with pytest.raises(ValueError, match="observe"):
        gym.make("MagSwarm/TrackNear-v0", observe="readings")
    with pytest.raises(ValueError, match='make the env with observe="raw"'):
        layout.readings(np.zeros(layout.estimated))
    with pytest.raises(ValueError, match="must have shape"):
        layout.decode(np.zeros(layout.estimated + 1))
