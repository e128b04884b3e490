import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from scipy import stats
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.kernels.jit import kernel
from magswarm_env.simulator.streams import STREAMS, normal
from magswarm_env.tasks import Edge

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}
ATTRACT, OFF = np.array([1.0, 0, 0, 0, 1, 0, 0, 0]), np.zeros(8)
ON_X = np.array([[0, 0, 0], [1.0, 0, 0]])


def until_the_end(env, action):
    while not any((step := env.step(action))[2:4]):
        assert step[1] > 0
    return step


@pytest.mark.parametrize(("speed", "reason"), [(-0.01, "collision"), (-5.0, "collision"), (0.2, "left_track")])
def test_a_failure_terminates_and_pays_nothing(speed, reason):
    env = gym.make("MagSwarm/TrackNear-v0", **QUIET)
    env.reset(seed=0, options={"velocity": speed * ON_X})
    _, reward, terminated, truncated, info = until_the_end(env, ATTRACT)
    assert reward == 0.0
    assert terminated
    assert not truncated
    assert info["reason"] == reason
    assert env.unwrapped.state.position[1, 0] == pytest.approx(0.16 if speed < 0 else 1.52, rel=0.04)
    with pytest.raises(ResetNeeded, match=reason):
        env.step(OFF)


def test_the_vector_env_names_each_ending_and_then_restarts_the_lane():
    env = gym.make_vec("MagSwarm/TrackNear-v0", 2, **QUIET)
    env.reset(seed=0)
    while not (step := env.step(np.stack([ATTRACT, OFF])))[2].any():
        assert "reason" not in step[4]
    assert list(step[4]["reason"]) == ["collision", None]
    assert list(step[4]["_reason"]) == [True, False]
    _, reward, terminated, _, info = env.step(np.stack([ATTRACT, OFF]))
    assert reward[0] == 0
    assert not terminated[0]
    assert info["power"][0] == 0
    assert env.state.time[0] == 0


def test_a_masked_reset_leaves_the_other_lanes_alone():
    stories = []
    for mode in ("vector_entry_point", "sync"):
        env = gym.make_vec("MagSwarm/Docking-v0", 3, vectorization_mode=mode)
        env.reset(seed=[4, 9, 2]), env.step(np.tile(ATTRACT, (3, 1)))
        first = env.reset(options={"reset_mask": np.array([False, True, False])})[0]
        stories.append((first, env.step(np.tile(ATTRACT, (3, 1)))[:4]))
    assert data_equivalence(*stories, exact=True)


def test_lanes_do_not_depend_on_threads(monkeypatch):
    def story(threads):
        monkeypatch.setenv("MAGSWARM_THREADS", threads)
        env = gym.make_vec("MagSwarm/Docking-v0", 1500)
        env.action_space.seed(0)
        return env.reset(seed=0), [env.step(env.action_space.sample()) for _ in range(3)]

    assert data_equivalence(story("1"), story("3"), exact=True)


def test_reward_falls_with_error_and_with_power():
    def reward(gap, action):
        env = MagSwarmEnv("TrackNear", fidelity="averaged", **QUIET)
        env.reset(seed=0, options={"position": gap * ON_X})
        return env.step(action)[1]

    alone = np.array([1.0, 0, 0, 0, 0, 0, 0, 0])
    assert 1 == reward(0.2, OFF) > reward(0.201, OFF) > reward(0.21, OFF) > reward(0.4, OFF)
    assert reward(0.2, alone) == pytest.approx(1 - 0.1 / 4)


def test_delay_shifts_the_actions():
    late, prompt = (MagSwarmEnv("TrackNear", delay=delay) for delay in (3, 0))
    late.reset(seed=1), prompt.reset(seed=1)
    script = list(np.random.default_rng(0).uniform(-1, 1, (9, 8)))
    for ours, theirs in zip(script, [OFF] * 3 + script, strict=False):
        assert data_equivalence(late.step(ours), prompt.step(theirs), exact=True)


def test_zero_scales_turn_everything_off():
    env = MagSwarmVectorEnv("Docking", 20, **QUIET)
    env.reset(seed=0, options={"position": 0.25037 * ON_X, "rotation": [np.eye(3)] * 2})
    observation = env.step(np.tile([0.5, 0.2, 0, 0, 0.3, 0, 0, 0.4], (20, 1)))[0]
    assert np.all(observation == observation[0])
    assert env.decode(observation).position_error[0, 0, 0] == pytest.approx(0.07037, abs=2e-5)


def test_starts_slopes_and_mismatch_fill_their_ranges():
    def velocities(action, **options):
        env = MagSwarmVectorEnv("TrackNear", 3000, fidelity="averaged", **(QUIET | options))
        env.reset(seed=0, options={"position": 0.3 * ON_X})
        env.step(np.tile(action, (3000, 1)))
        return env.state.velocity[:, 1, 0]

    assert stats.kstest(velocities(OFF, disturbance=2) / 0.1875, stats.uniform(-2e-3, 4e-3).cdf).pvalue > 0.01
    ratio = velocities(ATTRACT, mismatch=1) / velocities(ATTRACT)
    assert ratio.std() == pytest.approx(0.02, rel=0.05)  # three factors, each uniform within 2%
    env = MagSwarmVectorEnv("Docking", 3000)
    env.reset(seed=0)
    yaw = Rotation.from_matrix(env.state.rotation[:, 0]).as_rotvec(degrees=True)[:, 2]
    assert stats.kstest(env.state.position[:, 1, 0], stats.uniform(0.26, 0.04).cdf).pvalue > 0.01
    assert stats.kstest(yaw, stats.uniform(-40, 80).cdf).pvalue > 0.01


def test_the_earths_field_twists_a_lone_coil_in_resolved_only():
    def spins(fidelity):
        env = MagSwarmVectorEnv("BearingAngle", 500, fidelity=fidelity, mismatch=0)
        env.reset(seed=0)
        env.step(np.tile([1.0, 0, 0, 0, 0, 0, 0, 0], (500, 1)))
        return np.abs(env.state.angular_velocity[:, 0, 2])

    assert spins("resolved").max() == pytest.approx(12.5 * 30e-6 / (8 * np.pi) / 6.9e-4, rel=0.01)
    assert not spins("averaged").any()


@pytest.mark.parametrize(("gap", "deviation"), [(0.2, 1.6e-3), (0.5, 3.95e-3), (1.2, 8.4e-3)])
def test_a_hold_averages_six_whole_millimetre_readings(gap, deviation):
    env = MagSwarmVectorEnv("Docking", 4000)
    estimate = env.decode(env.reset(seed=0, options={"position": gap * ON_X, "rotation": [np.eye(3)] * 2})[0])
    reading = estimate.position_error[:, 0, 0] + 0.18
    assert np.allclose(reading * 6000, np.round(reading * 6000), atol=1e-3)
    assert reading.mean() == pytest.approx(gap, abs=deviation / 40)
    assert reading.std() == pytest.approx(np.sqrt((deviation**2 + 1e-6 / 12) / 6), rel=0.04)
    assert np.degrees(estimate.attitude_error[:, 0, 2].std()) == pytest.approx(0.3, rel=0.04)


@kernel
def draw_normals(streams, out):
    for i in range(len(out)):
        out[i] = normal(streams)


def test_the_noise_is_gaussian_into_its_tails():
    draw_normals(np.arange(STREAMS, dtype=np.uint64), values := np.empty(4_000_000))
    edges = np.array([-np.inf, *np.linspace(-4.25, 4.25, 69), np.inf])
    assert stats.chisquare(np.histogram(values, edges)[0], len(values) * np.diff(stats.norm.cdf(edges))).pvalue > 0.01


def test_the_estimator_follows_steady_motion_without_lag_and_through_half_turns():
    env = MagSwarmEnv("Docking", **QUIET)
    env.reset(seed=0, options={"velocity": 0.01 * ON_X, "angular_velocity": [[0, 0, 1.0], [0, 0, 0]]})
    estimate, state = env.decode([env.step(OFF)[0] for _ in range(60)][-1]), env.state
    assert estimate.position_error[0, 0] == pytest.approx(state.position[1, 0] - 0.18, abs=1e-7)
    assert (estimate.velocity[0, 0], estimate.angular_velocity[0, 2]) == pytest.approx((0.01, 1.0), rel=1e-5)
    assert np.allclose(Rotation.from_rotvec(estimate.attitude_error).as_matrix(), state.rotation, atol=1e-6)
    assert np.exp(1j * estimate.carrier_phase[0]) == pytest.approx(np.exp(8j * np.pi * state.time), abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nosie": 1}, "unknown option 'nosie': did you mean 'noise'"),
        ({"fidelity": "average"}, "did you mean 'averaged'"),
        ({"noise": -1}, "noise: .* got -1"),
        ({"disturbance": np.nan}, "disturbance: .*finite"),
        ({"delay": 1.5}, "delay: .*integer"),
        ({"mismatch": 50}, "mass or a coil's gain zero"),
        ({"render_mode": "ascii"}, "render_mode"),
    ],
)
@pytest.mark.parametrize("kind", [MagSwarmEnv, MagSwarmVectorEnv])
def test_bad_options(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind("TrackNear", **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"options": {"position": 0.15 * ON_X}}, "bodies 0 and 1 overlap"),
        ({"options": {"position": 2 * ON_X}}, "body 1 is off the track"),
        ({"options": {"velocity": np.ones((2, 3))}}, "body 0 is held in x"),
        ({"options": {"rotation": Rotation.random(2, rng=0).as_matrix()}}, "body 0 is held"),
        ({"options": {"postion": ON_X}}, "did you mean 'position'"),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_bad_resets(arguments, message):
    with pytest.raises(ValueError, match=message):
        MagSwarmEnv("TrackNear").reset(**arguments)


def test_bad_tasks():
    task = get_task("TrackNear")
    clamped, glider = task.bodies
    for changes, message in [
        ({"bodies": (clamped, glider.model_copy(update={"start_spread": 0.2}))}, "overlap at the start"),
        ({"bodies": (clamped, clamped)}, "nothing to control"),
        ({"edges": (Edge(first=0, second=2),)}, "edges must reach"),
        ({"edges": (Edge(first=0, second=1, carrier=1),)}, "carrier beyond"),
        ({"carriers": (1.0, 1.0)}, "must differ"),
        ({"horizn": 3}, "did you mean 'horizon'"),
    ]:
        with pytest.raises(ValueError, match=message):
            task.replace(**changes)
    with pytest.raises(ValueError, match="did you mean 'TrackNear-v0'"):
        get_task("tracknaer")


def test_use_before_reset_and_foreign_snapshots():
    env, vector = MagSwarmEnv("TrackNear"), MagSwarmVectorEnv("TrackNear", 2)
    for call in (lambda: env.step(OFF), lambda: vector.step([OFF, OFF]), lambda: env.state, env.snapshot):
        with pytest.raises(ResetNeeded, match="call reset"):
            call()
    env.reset(seed=0)
    for other in (vector, MagSwarmEnv("TrackNear", noise=2)):
        with pytest.raises(ValueError, match="snapshot is of another"):
            other.restore(env.snapshot())
    with pytest.raises(ValueError, match="num_envs"):
        MagSwarmVectorEnv("TrackNear", 10**9)
