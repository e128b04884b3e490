"""Any estimator with any law and allocator, and each of the four parts as a user would write it."""

import itertools
import pickle

import control
import numpy as np
import pytest
from scipy import linalg, signal

import baselines
from baselines import Actuation, Belief, Setpoint, combine
from baselines.allocation import allocate
from baselines.control.combination import ALLOCATORS, ESTIMATORS, LAWS
from magswarm_env import MagSwarmVectorEnv, Model, get_task
from tests.baselines.flying import fly

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


def combination(parts):
    """Without faults or batteries, "multi-model" is "kalman" and "thrifty" is "braking"."""
    is_repeat = (parts[0] == "multi-model" or parts[1] == "thrifty") and parts[1:] != ("thrifty", "sparing")
    return pytest.param(*parts, marks=[pytest.mark.slow] * is_repeat)


@pytest.mark.parametrize(
    ("estimator", "law", "allocator"), [combination(each) for each in itertools.product(ESTIMATORS, LAWS, ALLOCATORS)]
)
def test_every_combination_reaches_the_target_or_is_refused(estimator, law, allocator):
    task = get_task("TriangleNormalized" if law == "consensus" else "Docking")
    model = "learned" if allocator in ("noda", "joint") else "exact"
    if estimator == "shared" and law in ("braking", "thrifty", "mpc"):
        with pytest.raises(ValueError, match=r'no integral action.*estimator="kalman"'):
            combine(task, law, allocator, model, estimator=estimator)
        return
    misses = fly(task, combine(task, law, allocator, model, estimator=estimator), 2, task.steps * 3 // 4).misses
    assert misses[0].min() > 3
    assert misses[-1].max() < 1.1


@pytest.mark.parametrize(("law", "allocator"), [("braking", "noda"), ("tracking", "joint")])
def test_free_bodies_with_wheels_across_the_two_families(law, allocator):
    task = get_task("Formation6DoF")
    assert fly(task, combine(task, law, allocator, estimator="kalman"), 1, task.steps * 3 // 4).misses[-1] < 0.5


@pytest.mark.parametrize("allocator", ["noda", "joint"])
def test_consensus_holds_the_attitudes_too(allocator):
    task = get_task("OrbitArray", bodies=4)
    env = fly(task, combine(task, "consensus", allocator), 2, 80).env
    turned = Model(task).to_vector(env.state)[:, ["attitude" in name for name in Model(task).state_names]]
    assert np.abs(turned).max() < task.attitude_tolerance


class Steady:
    """A law that asks for the same accelerations in every hold."""

    def __init__(self, wanted):
        self.wanted = np.array(wanted)

    def command(self, situation, memory):
        return np.tile(self.wanted, (len(situation.error), 1)), None


def gained(task, policy, holds=1):
    """The mean accelerations of the coordinates, from rest on the target."""
    env = MagSwarmVectorEnv(task, 1)
    model = Model(task)
    observation, _ = env.reset(seed=0, options={"position": task.target, "rotation": model.target().rotation})
    state = None
    for _ in range(holds):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    return model.coordinates.gather(env.state.velocity, env.state.angular_velocity)[0] / (holds * task.hold)


@pytest.mark.parametrize("allocator", ALLOCATORS)
def test_each_single_hold_gives_a_users_law_its_acceleration_in_shear(allocator):
    task = get_task("PlanarDock", **QUIET)
    wanted = [0.0, 1e-5, 0.0]
    assert gained(task, combine(task, Steady(wanted), allocator))[:2] == pytest.approx(wanted[:2], abs=3e-7)


def test_a_function_gets_its_acceleration_in_the_mean_over_two_holds_unless_it_asks_for_more():
    task = get_task("PlanarDock", **QUIET)
    wanted = np.array([0.0, 1e-5, 0.0])

    def law(error, rate, memory):
        return wanted[None], memory

    assert np.abs(gained(task, combine(task, law)) - wanted)[:2].max() > 4e-6
    assert gained(task, combine(task, law), holds=2)[:2] == pytest.approx(wanted[:2], abs=1e-8)
    assert gained(task, combine(task, law, exact_holds=True))[:2] == pytest.approx(wanted[:2], abs=1e-8)


class Knowing:
    """An estimator that is told the masses and the gains."""

    observe = "estimates"

    def __init__(self, parameters):
        self.parameters = parameters

    def estimate(self, sensed, memory):
        return Belief(sensed.estimate, parameters=self.parameters), None


@pytest.mark.parametrize("allocator", ["inverse", "joint"])
def test_an_allocator_allows_for_the_masses_and_gains_that_the_estimator_gives(allocator):
    task = get_task("Swap", **QUIET)
    model = Model(task)
    draws = np.random.default_rng(0)
    truth = model.nominal()._replace(mass=task.mass * draws.uniform(0.6, 1.5, 4), gain=draws.uniform(0.6, 1.3, (4, 3)))
    wanted = model.coordinates.gather(draws.normal(0, 1e-6, (1, 4, 3)))[0]
    observation, _ = MagSwarmVectorEnv(task, 1).reset(seed=0)
    start = model.estimate(observation)

    def miss(estimator):
        action, _ = combine(task, Steady(wanted), allocator, estimator=estimator).predict(observation)
        given = model.coordinates.gather(model.step(start, action, truth).velocity)[0] / task.hold
        return np.linalg.norm(given - wanted) / np.linalg.norm(wanted)

    assert miss("shared") > 0.2
    assert miss(Knowing(truth)) < 0.03


class Aside:
    """A reference that swings about the target along the track."""

    def setpoint(self, situation, memory):
        angle = 0.2 * situation.time[:, None]
        return Setpoint(0.02 * (1 - np.cos(angle)), 0.004 * np.sin(angle), 0.0008 * np.cos(angle)), None


@pytest.mark.parametrize(("estimator", "law"), [("shared", "tracking"), ("kalman", "braking"), ("kalman", "mpc")])
def test_a_law_follows_a_users_reference(estimator, law):
    task = get_task("TrackNear")
    env = fly(task, combine(task, law, estimator=estimator, reference=Aside()), 2, 240).env
    expected = task.target[1, 0] + 0.02 * (1 - np.cos(0.2 * env.state.time))
    assert env.state.position[:, 1, 0] == pytest.approx(expected, abs=1.5e-3)


class ByModel:
    """An allocator for two bodies on a track, from the public interface alone."""

    def allocate(self, situation, command, memory):
        model = situation.model
        force = command.acceleration @ model.linear().mass.T
        wrench = np.zeros((len(force), 1, 6))
        wrench[..., 0] = -force
        state = situation.state
        found = allocate(state.position, state.rotation, wrench, model.task.bodies[0].coil, method="inverse")
        return Actuation(model.encode(found.amplitudes).clip(-1, 1)), None


def test_a_users_allocator_on_the_kalman_filter():
    task = get_task("TrackNear")
    assert fly(task, combine(task, "braking", ByModel(), estimator="kalman"), 2, 150).misses[-1].max() < 0.5


def test_a_law_is_told_the_covariance_of_the_errors_that_it_sees():
    class Watching:
        def command(self, situation, memory):
            return -0.1 * situation.error - 0.5 * situation.rate - situation.drift, situation

    task = get_task("Triangle")
    *_, state, env = fly(task, combine(task, Watching(), estimator="kalman"), lanes=60, holds=60)
    deviation = np.sqrt(state.memory.law.covariance.diagonal(0, 1, 2)[:, :2])
    truth = np.diff(env.state.position - env.state.velocity * task.hold - task.target, axis=1)[..., 0]
    assert 0.5 < np.std((state.memory.law.error - truth) / deviation) < 1.5


def test_an_lqr_from_the_models_linear_form():
    task = get_task("OrbitKeeping")
    plant = Model(task).linear()
    m = len(plant.names)
    weights = np.diag([1.0] * m + [0.0] * m), 1e10 * np.eye(m)
    cost = linalg.solve_continuous_are(plant.A, plant.B, *weights)
    gain = np.linalg.solve(weights[1], plant.B.T @ cost)
    assert fly(task, combine(task, control.ss([], [], [], -gain)), 2, task.steps - 1).misses[-1].max() < 1


PID = [[0.0]], [[1.0, 0.0]], [[-0.014]], [[-0.13, -0.5]]
HOLD = get_task("TrackNear").hold


@pytest.mark.parametrize(
    "law",
    [
        signal.StateSpace(*PID),
        signal.StateSpace(*PID).to_discrete(HOLD),
        control.ss(*PID),
        control.ss(*PID).sample(HOLD),
    ],
    ids=["scipy", "scipy, discrete", "control", "control, discrete"],
)
def test_a_state_space_of_another_library_is_a_law(law):
    found = combine("TrackNear", law).state_space
    assert found.A.tolist() == [[1.0]]
    assert np.allclose(found.B, [[HOLD, 0.0]])
    assert np.array_equal(found.D, PID[3])


def test_pid_runs_without_an_integral():
    policy = baselines.make("pid", "TrackNear", integral=0)
    nearly = baselines.make("pid", "TrackNear", integral=1e-12)
    task = get_task("TrackNear")
    assert fly(task, policy, 2, 40).misses == pytest.approx(fly(task, nearly, 2, 40).misses)
    assert policy.state_space.A.shape == (0, 0)


def test_a_part_of_one_controller_serves_in_another():
    task = get_task("Docking")
    kalman = baselines.make("kalman", task)
    again = combine(task, kalman.law, kalman.allocator, estimator=kalman.estimator, exact_holds=False)
    assert np.array_equal(fly(task, pickle.loads(pickle.dumps(again)), 2, 10).misses, fly(task, kalman, 2, 10).misses)


class Answering:
    """Any part, with a fixed answer."""

    def __init__(self, answer):
        self.estimate = self.setpoint = self.command = self.allocate = lambda *arguments: answer


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": "kalmann"}, "did you mean 'kalman'"),
        ({"estimator": Knowing}, "an object with estimate"),
        ({"estimator": Answering((3, None))}, "must give a Belief"),
        ({"estimator": Knowing(Model("Triangle").nominal())}, "mass must have shape"),
        ({"reference": Answering((Setpoint(0, 0, 0), None))}, "offset must have shape"),
        ({"law": Answering(np.zeros((1, 1)))}, "its answer and its memory"),
        ({"law": Answering(([[np.nan]], None))}, "must be finite"),
        ({"allocator": Answering((Actuation(np.zeros((1, 3))), None))}, "action must have shape"),
        ({"law": "mpc", "estimator": "kalman", "energy": 5.0}, 'only allocator="joint"'),
        ({"law": "designed", "exact_holds": True}, "cannot keep a budget"),
        ({"forgetting": 0.1}, "unknown gain"),
        ({"law": signal.StateSpace(*PID).to_discrete(0.1)}, "sampled every 0.1 s"),
        ({"law": control.tf([1], [1, 1])}, "first be made a state space"),
        ({"law": control.ss(-1, 1, 1, 0)}, "must take 2 inputs"),
        ({"task": "Swarm", "estimator": "kalman"}, "at most 12"),
        ({"task": "Swarm", "allocator": "joint"}, "at most 12"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        combine(**{"task": "TrackNear"} | arguments).predict(np.zeros(4))
