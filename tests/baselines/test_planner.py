"""The planner and the sparing allocator, against the simulator, the physics and a convex solver."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import baselines
from baselines.coil_model.protocol import coil_model
from baselines.control.actuators import Actuators
from baselines.control.planning.energy import Episode
from baselines.control.planning.path import Path, spin_of
from baselines.control.planning.planned import knots_between
from baselines.control.planning.search import PathSearch
from baselines.policies import best
from magswarm_env import MagSwarmVectorEnv, Model, get_task
from tests.baselines.flying import fly


def random_path(rng, size=4):
    knots = np.cumsum(rng.uniform(1, 9, 7))
    return Path(knots, *rng.normal(size=(2, size)), rng.normal(size=(6, size)))


@pytest.mark.parametrize("seed", range(5))
def test_a_path_is_the_integral_of_its_accelerations_and_its_rest_joins_it(seed):
    rng = np.random.default_rng(seed)
    path = random_path(rng)
    value, rate = path.value, path.rate
    for length, acceleration in zip(np.diff(path.knots), path.acceleration, strict=True):
        value, rate = value + rate * length + acceleration * length**2 / 2, rate + acceleration * length
    np.testing.assert_allclose(np.vstack(path.at(path.knots[-1:])), [value, rate])
    start = rng.normal(size=(2, 4))
    rest = path.rest(*start)
    np.testing.assert_allclose(np.vstack(rest.at(path.knots[1:2])), start)
    np.testing.assert_allclose(rest.at(path.knots[3:]), path.at(path.knots[3:]), atol=1e-9)


def test_the_spin_of_a_rotation_vector_is_scipys_also_past_a_half_turn():
    turn, rate = np.random.default_rng(0).normal(size=(2, 50, 3)) * 2
    turned = Rotation.from_rotvec(turn + 1e-7 * rate) * Rotation.from_rotvec(turn).inv()
    np.testing.assert_allclose(spin_of(turn, rate), turned.as_rotvec() / 1e-7, atol=1e-5)


def test_the_energys_gradient_is_that_of_its_finite_differences():
    task = get_task("Thrift4")
    actuators = Actuators(Model(task), coil_model("exact"))
    search = PathSearch(actuators, 0.5)
    start = actuators.coordinates.gather(np.array([[body.mean_start for body in task.bodies]]) - task.target)[0, :6]
    episode = Episode(actuators.model.dynamics.nominal, np.zeros(6), np.zeros(3))
    path, ease, *_ = search.straight(knots_between(0, 600, 8), start, episode)
    effort = search.energy.effort(path, ease, episode)
    gradient = 2 * effort.residuals.ravel() @ search.energy.jacobian(path, effort, episode)
    for step in np.random.default_rng(0).normal(size=(3, *path.acceleration.shape)) * 1e-11:
        both = (path._replace(acceleration=path.acceleration + sign * step) for sign in (1, -1))
        above, below = ((search.energy.effort(each, ease, episode).residuals ** 2).sum() for each in both)
        assert gradient @ step.ravel() == pytest.approx((above - below) / 2, rel=0.02)


@pytest.mark.parametrize(
    "name",
    ["Swap", "Bare5", *(pytest.param(name, marks=pytest.mark.slow) for name in ("Assemble6", "Thrift4", "Bare3"))],
)
def test_it_flies_what_a_direct_law_cannot(name):
    task = get_task(name)
    flight = fly(task, baselines.make("planner", task), lanes=1)
    assert flight.scores.max() < 0.5
    assert flight.nearest > 0.125


def test_least_energy_pushes_coasts_and_brakes():
    task = get_task("Thrift7")
    flight = fly(task, baselines.make("planner", task), lanes=1)
    joules = flight.power[:, 0].sum(axis=1) * task.hold
    assert joules.sum() < 11
    assert joules[:60].sum() + joules[570:640].sum() > 0.7 * joules.sum()
    assert np.ptp(flight.power[:, 0].sum(axis=0)) < 0.3 * joules.sum() / 3  # the batteries run down together


def test_with_too_few_amplitudes_a_command_is_met_in_the_mean_of_two_holds():
    task = get_task("Bare3", mismatch=0, noise=0)
    task = task.replace(
        bodies=tuple(
            b.replace(start=None, start_spread=0.0, start_turn=(0, 0, 0), attitude_spread=0.0) for b in task.bodies
        )
    )
    size = np.repeat([1e-6, 1e-4], [6, 9])
    wanted = size * np.random.default_rng(1).normal(size=15)

    def gained(allocator):
        policy = baselines.combine(task, lambda error, rate, memory: (0 * error + wanted, memory), allocator)
        states = fly(task, policy, lanes=1, holds=8).view.states[0]
        return np.vstack([np.diff(states["velocity"], axis=0), states["spin"]]).ravel() / (8 * task.hold)

    assert np.abs((gained("sparing") - wanted) / size).max() < 0.2 < np.abs((gained("joint") - wanted) / size).max()


def test_a_lane_does_not_depend_on_its_batch_and_starts_anew():
    task = get_task("Assemble3")
    policy = baselines.make("planner", task)
    env = MagSwarmVectorEnv(task, 2, observe="raw")
    observation, _ = env.reset(seed=0)
    together = alone = None
    for hold in range(30):
        fresh = np.array([False, hold == 9])
        action, together = policy.predict(observation, together, fresh)
        own, alone = policy.predict(observation[1], None if hold == 9 else alone)
        np.testing.assert_allclose(own, action[1], atol=1e-5)
        observation = env.step(action)[0]


@pytest.mark.parametrize("name", ["Docking", "Assemble3", "Bare4"])
def test_wild_observations_give_finite_actions(name):
    policy = baselines.make("planner", name)
    env = MagSwarmVectorEnv(name, 2, observe="raw")
    env.observation_space.seed(0)
    state = None
    for _ in range(20):
        action, state = policy.predict(env.observation_space.sample(), state)
        assert np.abs(action).max() <= 1


def test_mpc_lasts_on_a_small_battery_with_the_sparing_allocator():
    task = get_task("LeanFormation")
    task = task.replace(bodies=tuple(body.replace(battery=32.0) for body in task.bodies))
    flight = fly(task, baselines.make("mpc", task, allocator="sparing"), lanes=2)
    assert flight.scores.max() < 0.3
    assert flight.power.sum(axis=0).max() * task.hold < 25


@pytest.mark.parametrize(
    ("name", "other"), [("Swap", "planner"), ("Faults3", "adaptive"), ("Array16", "distributed"), ("Degraded", None)]
)
def test_best_is_the_very_controller_that_it_is_published_as(name, other):
    task = get_task(name)
    assert getattr(best.same_as(task), "name", None) == other
    flights = [fly(task, baselines.make(each, task), 1, holds=25).power for each in ("best", other or "adaptive")]
    assert np.array_equal(*flights) == bool(other)


def test_bad_gains_are_refused():
    with pytest.raises(ValueError, match="arrival is a share"):
        baselines.make("planner", "Swap", arrival=70)
    with pytest.raises(ValueError, match="harmonics"):
        baselines.make("kalman", "OrbitKeeping", harmonics=1.5)
    with pytest.raises(ValueError, match="planner needs at most 36 bodies"):
        baselines.make("planner", "Assemble100")
