"""A kind of target that only this file knows must work through the whole env."""

import copy

import numpy as np
import pytest

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, ObservationLayout, Task, get_task, parallel_env
from magswarm_env.render.painter import _TARGET
from magswarm_env.render.stage import TURN
from magswarm_env.tasks import SUITES, Normalisation, save_task
from magswarm_env.tasks.file import load_task
from magswarm_env.tasks.targets import TARGETS
from magswarm_env.tasks.targets.free_orbit import FreeOrbit
from magswarm_env.tasks.targets.motion import Kinematics, TargetMotion
from magswarm_env.tasks.targets.still import Still
from magswarm_env.view import View


class Thrown(TargetMotion):
    """Body 1 sets out along an axis at `speed`, and gains `push` each second."""

    speed: float = 0.0
    push: float = 0.0
    axis: int = 0

    def at(self, origin, time):
        along = np.zeros(origin.position.shape)
        along[1, self.axis] = 1.0
        t = time[..., None, None]
        return Kinematics(
            position=origin.position + along * (self.speed * t + self.push * t**2 / 2),
            velocity=along * (self.speed + self.push * t),
            acceleration=along * (self.push + 0 * t),
        )


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(TARGETS, "thrown", Thrown)


SPEED = 4e-3
PUSH = 1e-3
IDLE = np.zeros(8)


def thrown_task(slope=0.0, **fields):
    """A glider that starts on its target at 0.2 m, with no noise, and with a known `slope`."""
    task = get_task("TrackNear", noise=0)
    clamped, glider = task.bodies
    glider = glider.replace(start=None, start_spread=0, slope=(slope, 0, 0))
    changes = {"scenario": task.scenario.replace(slope=0), "target_motion": Thrown(speed=SPEED, push=PUSH)}
    changes["horizon"] = 45.0  # before the target leaves the track
    return task.replace(bodies=(clamped, glider), **(changes | fields))


def test_a_body_that_falls_as_its_target_does_has_no_error():
    env = MagSwarmEnv(thrown_task(slope=PUSH))
    env.reset(seed=0)
    for _ in range(80):
        observation, _, _, _, info = env.step(IDLE)
        time = env.state.time
        seen = env.decode(observation)
        assert info["position_error"] < 1e-12
        assert abs(seen.position_error).max() < 5e-6  # the mean of a hold's readings, on a curved path
        assert seen.separation[0, 0] == pytest.approx(0.2 + SPEED * time + PUSH * time**2 / 2, abs=5e-6)
    assert abs(seen.velocity).max() < 1e-5
    assert seen.carrier_phase.shape == (1,)


def test_the_evaluator_sees_a_body_that_coasts_fall_behind_in_each_lane():
    env = MagSwarmVectorEnv(thrown_task(), 2)
    env.reset(seed=0)
    for step in range(30):
        if step == 10:
            env.reset(options={"reset_mask": np.array([False, True])})
        observation, _, _, _, info = env.step(np.zeros((2, 8)))
    times = (np.array([[29], [19]]) + np.linspace(0, 1, 5)) * env.task.hold
    behind = PUSH * times**2 / 2
    assert View(env).path(np.arange(2), 4).position[:, :, 0, 0] == pytest.approx(-behind)
    assert info["position_error"] == pytest.approx(behind[:, -1])
    assert env.decode(observation).separation[:, 0, 0] == pytest.approx(0.2 + SPEED * times[:, -1], abs=5e-4)


def test_the_needed_acceleration_makes_up_for_drag_when_the_action_takes_effect():
    task = thrown_task(delay=2)
    task = task.replace(bodies=(task.bodies[0], task.bodies[1].replace(drag=0.05)))
    env = MagSwarmEnv(task)
    env.reset(seed=0)
    seen = env.decode(env.step(IDLE)[0])
    needed = PUSH + 0.05 * (SPEED + PUSH * 3.5 * task.hold)
    for estimate in (seen, copy.deepcopy(seen), seen._replace(velocity=0 * seen.velocity)):
        assert estimate.target_acceleration == pytest.approx(np.array([[needed, 0, 0]]))
    assert len(seen) == 7


@pytest.mark.parametrize("task", SUITES["classic"], ids=lambda task: task.name)
def test_a_classic_task_needs_no_acceleration(task):
    layout = ObservationLayout(task)
    assert layout.decode(np.zeros(len(layout.names))).target_acceleration is None
    assert task.extensions == ()


def test_standing_still_across_an_orbit_takes_the_pull_of_its_plane():
    task = get_task("OrbitKeeping")
    bodies = [body.replace(target=(0, 0, 0.3 * i)) for i, body in enumerate(task.bodies)]
    layout = ObservationLayout(task.replace(bodies=bodies, target_motion=Still()))
    needed = layout.decode(np.zeros(len(layout.names))).target_acceleration
    kepler = 3.986e14 / 6878e3**3
    assert needed == pytest.approx(np.tile([0, 0, 0.3 * kepler], (3, 1)), rel=0.005)


class SampledOrbit(FreeOrbit):
    def sinusoid(self, task):
        return None


@pytest.mark.parametrize("scored", ["position", "centre"])
def test_free_motion_is_the_same_sampled_as_in_closed_form(monkeypatch, scored):
    monkeypatch.setitem(TARGETS, "sampled", SampledOrbit)
    task = get_task("Swarm", bodies=4).replace(scored=scored)
    plain = MagSwarmEnv(task)
    sampled = MagSwarmEnv(task.replace(target_motion=SampledOrbit()))
    plain.reset(seed=3)
    sampled.reset(seed=3)
    for _ in range(60):
        expected, reward, *_ = plain.step(np.zeros(task.action_size))
        observation, sampled_reward, *_ = sampled.step(np.zeros(task.action_size))
        assert observation[:-1] == pytest.approx(expected, abs=1e-6)
        assert sampled_reward == pytest.approx(reward)
    seen = sampled.decode(observation)
    assert seen.separation == pytest.approx(plain.decode(expected).separation, abs=1e-6)
    assert abs(seen.target_acceleration).max() < 1e-18


def test_the_picture_and_the_agents_follow_the_target():
    task = thrown_task(target_motion=Thrown(push=0.05), horizon=6.0)
    env = parallel_env(task, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(30):
        before = env.render()
        seen = env.step(dict.fromkeys(env.agents, IDLE[:4]))[0]["body_0"]
    time = 30 * task.hold
    assert seen[env.observation_names.index("episode_phase")] == pytest.approx(time / task.horizon)
    green = np.flatnonzero((abs(before[40:-40] - np.array(_TARGET)).sum(axis=2) < 90).any(axis=0))
    gap = np.diff(green).max()
    diameter = (green[-1] - green[0] - gap) / 2
    apart = (gap + diameter) / diameter * 2 * task.bodies[0].hull / np.cos(TURN)
    assert apart == pytest.approx(0.2 + 0.05 * (time - task.hold) ** 2 / 2, rel=0.05)


def test_it_is_data_in_a_file_and_in_a_result(tmp_path, monkeypatch):
    task = thrown_task()
    assert task.extensions == ("the target 'thrown'",)
    assert Task.model_validate(task.model_dump(mode="json", exclude_defaults=True)) == task
    for each in (task, task.replace(id="Own-v0")):
        assert load_task(save_task(each, tmp_path / "task.toml", replace=True)) == each
    prints = {task.replace(target_motion=motion).fingerprint for motion in (None, Still(), Thrown(), Thrown(push=1e-4))}
    assert len(prints) == 4
    monkeypatch.setattr("magswarm_env.tasks.TASKS", {task.id: task})  # as if it were shipped
    other = task.replace(target_motion=Still())
    assert load_task(save_task(other, tmp_path / "other.toml")) == other


class Unlisted(Thrown):
    pass


class Elsewhere(Still):
    def at(self, origin, time):
        return super().at(origin._replace(position=2 * origin.position), time)


class Mistaken(Thrown):
    sinusoid = Still.sinusoid


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"target_motion": {"kind": "throw"}}, "unknown kind of target 'throw': did you mean 'thrown'"),
        ({"target_motion": {"speed": 1}}, "a table with a `kind`"),
        ({"target_motion": {"kind": "thrown", "speed": "high"}}, "target_motion.speed: "),
        ({"target_motion": Unlisted()}, "Unlisted is not among the kinds"),
        ({"target_motion": Thrown(speed=1, axis=2)}, "moves body 1 in z"),
        ({"target_motion": Elsewhere()}, "must set out from each body's target"),
        ({"target_motion": Mistaken(speed=0.01)}, "sinusoid is not the motion"),
        ({"target_motion": FreeOrbit()}, "needs a task with an orbit"),
        ({"normalisation": Normalisation()}, "without a target_motion"),
    ],
)
def test_an_unsound_target_is_refused(monkeypatch, fields, message):
    monkeypatch.setitem(TARGETS, "elsewhere", Elsewhere)
    monkeypatch.setitem(TARGETS, "mistaken", Mistaken)
    with pytest.raises(ValueError, match=message):
        thrown_task(**fields)


def test_an_episode_stops_before_its_time_leaves_the_observation_space():
    env = MagSwarmEnv(thrown_task(horizon=0.75))
    env.reset(seed=0)
    for _ in range(80):
        assert env.step(IDLE)[0] in env.observation_space
    with pytest.raises(ValueError, match="may last 80 holds"):
        env.step(IDLE)
    assert env.reset()[0][-1] == 0
