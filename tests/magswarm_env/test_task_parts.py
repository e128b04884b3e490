"""Keep-out zones, targets that move along a path, and windings that fail."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.targets.spin import Spin
from magswarm_env.tasks.targets.waypoints import Waypoints
from magswarm_env.view import View

PATH = Waypoints(times=(10.0, 25.0), offsets=(((0, 0, 0), (0.05, 0, 0)), ((0, 0, 0), (0.02, 0, 0))))


@pytest.mark.parametrize("speed", [0.01, 0.5])
def test_a_body_that_only_grazes_a_zone_within_a_hold_ends_the_episode(speed):
    endings = []
    for miss in (0.115, 0.125):  # the zones touch at 0.12 m, and the coils' hulls at 0.08
        env = MagSwarmEnv("SpinUp", disturbance=0)
        start = {"position": [[0, 0, 0], [miss, -0.2, 0]], "velocity": [[0, 0, 0], [0, speed, 0]]}
        env.reset(seed=0, options=start)
        infos = (env.step(np.zeros(env.action_space.shape))[4] for _ in range(int(np.ceil(0.4 / speed))))
        endings.append(next((info["reason"] for info in infos if "reason" in info), None))
    assert endings == ["collision", None]


@pytest.mark.parametrize(("name", "motion"), [("TrackNear", PATH), ("SpinUp", Spin(rate=(0.01, 0.02, 0.02), ramp=20))])
def test_a_targets_velocity_and_acceleration_are_the_derivatives_of_its_position(name, motion):
    origin = get_task(name).replace(target_motion=motion).target_origin
    times = np.random.default_rng(0).uniform(0.1, 40, 50)
    before, now, after = (motion.at(origin, times + step) for step in (-1e-4, 0, 1e-4))
    assert (after.position - before.position) / 2e-4 == pytest.approx(now.velocity, abs=1e-10)
    assert (after.velocity - before.velocity) / 2e-4 == pytest.approx(now.acceleration, abs=1e-10)
    assert not motion.at(origin, np.zeros(())).velocity.any()


def test_a_path_meets_its_waypoints_and_a_spin_is_a_rotation():
    origin = get_task("TrackNear").target_origin
    assert PATH.at(origin, np.array([10.0, 25.0, 99.0])).position[:, 1, 0] == pytest.approx([0.25, 0.22, 0.22])
    rate = np.array([0.01, 0.02, 0.02])
    turned = Rotation.from_rotvec(rate * (50 - 20 / 2)).apply(origin.position)
    assert Spin(rate=tuple(rate), ramp=20).at(origin, np.array(50.0)).position == pytest.approx(turned)


@pytest.mark.parametrize(
    ("offsets", "message"),
    [
        ((((0, 0, 0),),), "an offset for each of the 2 bodies"),
        ((((0, 0, 0), (0, 0.1, 0)),), "moves body 1 in y"),
        ((((0, 0, 0), (-0.1, 0, 0)),), r"bodies 0 and 1 overlap at the target of [\d.]+ s"),
    ],
)
def test_a_path_that_cannot_be_followed_is_refused(offsets, message):
    with pytest.raises(ValueError, match=message):
        get_task("TrackNear").replace(target_motion=Waypoints(times=(10.0,), offsets=offsets))


def test_a_fault_scales_the_force_from_its_hidden_time_on():
    sound = get_task("TrackNear", disturbance=0, fidelity="averaged")
    faulty = sound.replace(disturbances=(WindingFault(time=(0.3, 0.8), left=(0.2, 0.6), body=1, axis=0),))
    gains = []
    for task in (sound, faulty):
        env = MagSwarmVectorEnv(task, 50)
        env.reset(seed=0)
        speeds = [env.state.velocity[:, 1, 0]]
        for _ in range(6):
            env.step(np.tile([0.01, 0, 0, 0, 0.01, 0, 0, 0], (50, 1)))
            speeds.append(env.state.velocity[:, 1, 0])
        gains.append(np.diff(speeds, axis=0))
    time, left = (View(env).draws()[f"disturbances.0.winding_fault.{name}"] for name in ("time", "left"))
    begun = sound.hold * np.arange(6)[:, None] >= time
    assert gains[1] / gains[0] == pytest.approx(np.where(begun, left, 1.0), rel=1e-3)
    assert len(set(begun.sum(axis=0))) >= 3


def test_any_winding_may_fail_and_only_one_does():
    env = MagSwarmVectorEnv(get_task("Docking").replace(disturbances=(WindingFault(time=(0, 0), left=(0, 0)),)), 400)
    env.reset(seed=0)
    failed = View(env).truth().conditions["gain"] == 0
    assert np.all(failed.sum(axis=(1, 2)) == 1)
    assert failed.mean(axis=0) == pytest.approx(np.array([[0.25, 0.25, 0]] * 2), abs=0.07)
    with pytest.raises(ValueError, match="no winding with body 0 and axis 2"):
        env.task.replace(disturbances=(WindingFault(time=(0, 0), left=(0, 0), body=0, axis=2),))
