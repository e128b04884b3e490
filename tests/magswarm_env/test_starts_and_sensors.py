"""Starts and sensors of a user's own."""

import numpy as np
import pytest
from scipy import stats

import baselines
import hardware_env
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks import Sensor, Start, Uniform, save_task
from magswarm_env.tasks.sensors import SENSOR_KINDS
from magswarm_env.tasks.starts import START_KINDS
from magswarm_env.view import View

BASE = get_task("TrackNear").replace(horizon=2.0)


class Shove(Start):
    most: float
    body: int = 1

    def place(self, task, drawn, rng):
        drawn.velocity[self.body, 0] = rng.uniform(0, self.most)
        return drawn


class Speedometer(Sensor):
    def entries(self, task):
        return "speed", "noise", "holds"

    def noises(self, task):
        return 1

    def draws(self, task):
        return {"scale": Uniform(1.0, 0.5, shared=True)}

    def read(self, scene, hidden, measured):
        speed = hidden["scale"][:, 0] * scene.velocity[:, 1, 0]
        return measured._replace(entries=np.column_stack([speed, scene.noise[:, 0], measured.entries[:, 2] + 1]))


class Fault(Sensor):
    time: float
    frozen: bool

    def read(self, scene, hidden, measured):
        after = scene.last.ranges if self.frozen else np.nan
        return measured._replace(ranges=np.where(scene.time[:, None, None] >= self.time, after, measured.ranges))


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(START_KINDS.table, "shove", Shove)
    monkeypatch.setitem(SENSOR_KINDS.table, "speedometer", Speedometer)
    monkeypatch.setitem(SENSOR_KINDS.table, "fault", Fault)


def flown(task, seed=0):
    env = MagSwarmEnv(task, observe="raw")
    action = np.full(task.action_size, 0.3)
    return env, np.array([env.reset(seed=seed)[0], *(env.step(action)[0] for _ in range(task.steps))])


def test_a_start_draws_for_each_seed_and_leaves_the_other_draws_alone():
    shoved, plain = (MagSwarmVectorEnv(task, 300) for task in (BASE.replace(starts=[Shove(most=0.01)]), BASE))
    shoved.reset(seed=0)
    plain.reset(seed=0)
    speeds = shoved.state.velocity[:, 1, 0]
    assert stats.kstest(speeds, stats.uniform(0, 0.01).cdf).pvalue > 0.01
    np.testing.assert_array_equal(shoved.state.position, plain.state.position)
    np.testing.assert_array_equal(View(shoved).hidden, View(plain).hidden)
    alone = MagSwarmEnv(shoved.task)
    alone.reset(seed=7)
    assert alone.state.velocity[1, 0] == speeds[7]


def test_a_start_acts_on_an_automatic_reset_and_gives_way_to_the_options():
    env = MagSwarmVectorEnv(BASE.replace(starts=[Shove(most=0.01)]), 2)
    env.reset(seed=0, options={"velocity": np.zeros((2, 3))})
    assert not env.state.velocity.any()
    for _ in range(env.task.steps + 1):
        env.step(np.zeros(env.action_space.shape))
    assert not env.state.time.any()
    assert env.state.velocity[:, 1, 0].all()


def test_a_start_cannot_move_a_clamped_body():
    with pytest.raises(ValueError, match=r"starts\.0: velocity: body 0 is held in x"):
        MagSwarmEnv(BASE.replace(starts=[Shove(most=0.01, body=0)])).reset(seed=0)


def test_a_sensor_adds_named_entries_and_changes_no_other():
    env, seen = flown(BASE.replace(extra_sensors=[Speedometer()]))
    own = np.char.startswith(env.observation_names, "sensor[0].")
    np.testing.assert_array_equal(seen[:, ~own], flown(BASE)[1])
    speed, _, holds = seen[:, own].T
    scale = View(env).draws()["extra_sensors.0.speedometer.scale"][0]
    assert speed[-1] == pytest.approx(scale * env.state.velocity[1, 0])
    assert holds.tolist() == list(range(1, BASE.steps + 2))
    np.testing.assert_allclose(env.readings(seen[-1]).last_action, 0.3)


def test_a_sensors_noise_is_normal_and_new_in_each_hold_and_lane():
    env = MagSwarmVectorEnv(BASE.replace(extra_sensors=[Speedometer()], noise=2), 500, observe="raw")
    column = env.observation_names.index("sensor[0].noise")
    first = env.reset(seed=0)[0][:, column]
    second = env.step(np.zeros(env.action_space.shape))[0][:, column]
    assert stats.kstest([*first, *second], stats.norm(0, 2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.15


def test_a_sensor_can_freeze_or_fall_silent():
    late = np.arange(BASE.steps + 1) * BASE.hold >= 1.05
    env, seen = flown(BASE.replace(extra_sensors=[Fault(time=1.05, frozen=True)]))
    ranges = env.readings(seen).separation[:, 0, 0]
    assert set(ranges[late]) == {ranges[~late][-1]}
    env, seen = flown(BASE.replace(extra_sensors=[Fault(time=1.05, frozen=False)]))
    np.testing.assert_array_equal(env.readings(seen).range_seen[:, 0], ~late)
    assert np.isfinite(seen).all()
    with pytest.raises(ValueError, match="must start with a reading"):
        flown(BASE.replace(extra_sensors=[Fault(time=0, frozen=False)]))


def test_a_snapshot_keeps_what_a_sensor_remembers():
    env = MagSwarmEnv(BASE.replace(extra_sensors=[Speedometer(), Fault(time=0.1, frozen=True)]), observe="raw")
    env.reset(seed=0)
    snapshot = env.snapshot()
    expected = env.step(np.ones(8))[0]
    env.reset(seed=1)
    env.restore(snapshot)
    np.testing.assert_array_equal(env.step(np.ones(8))[0], expected)


def test_both_go_through_a_task_file(tmp_path):
    task = BASE.replace(starts=[Shove(most=0.01)], extra_sensors=[Speedometer()])
    assert get_task(save_task(task, tmp_path / "own.toml")) == task


def test_what_cannot_respect_them_refuses():
    with pytest.raises(ValueError, match="the start 'shove', which only the simulator can apply"):
        hardware_env.VirtualRig(BASE.replace(starts=[Shove(most=0.01)]))
    with pytest.raises(ValueError, match="extra_sensors"):
        baselines.SafetyFilter(np.zeros_like, BASE.replace(extra_sensors=[Speedometer()]))


def test_a_scenario_is_five_disturbances():
    """Written out as such, it draws other numbers from the same distributions."""
    spelt_out = BASE.replace(scenario={}, disturbances=BASE.all_disturbances)
    short, long = (MagSwarmVectorEnv(task, 400) for task in (BASE, spelt_out))
    short.reset(seed=0)
    long.reset(seed=0)
    first, second = (View(env).truth().conditions[:, 1] for env in (short, long))
    for name in ("mass", "gain", "clock", "slope", "field"):
        one, other = (each[name].reshape(400, -1)[:, 0] for each in (first, second))
        assert stats.ks_2samp(one, other).pvalue > 0.001, name
