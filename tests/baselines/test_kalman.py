"""The filter against the simulator's hidden truth, the allocator against the physics, and `kalman` as a whole."""

import copy
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import baselines
import hardware_env
from baselines.coil_model.protocol import coil_model
from baselines.control.actuators import Actuators
from baselines.control.allocators.gauss_newton import GaussNewton
from baselines.control.readings import recover_readings
from baselines.policies.catalogue import find
from baselines.seeds import FIRST_VALIDATION_SEED
from magswarm_env import MagSwarmVectorEnv, Model, ObservationLayout, get_task
from magswarm_env.physics import Coil, coupling, mean_wrench
from magswarm_env.tasks import Edge
from magswarm_env.tasks.targets import TARGETS
from magswarm_env.tasks.targets.motion import Kinematics, TargetMotion
from magswarm_env.view import View

both = pytest.mark.parametrize("name", ["kalman", "mpc"])


class Run(NamedTuple):
    policy: object
    state: object
    view: View
    misses: np.ndarray  # (holds, lanes) in tolerances


def run(name, task, lanes, holds, observe="raw", meddle=None, **tuning):
    env = MagSwarmVectorEnv(task, lanes, observe=observe)
    policy = find(name).build(task, **tuning)
    observation, _ = env.reset(seed=FIRST_VALIDATION_SEED)
    action, state = policy.predict(observation)
    misses = []
    for hold in range(holds):
        if meddle:
            meddle(hold, View(env), action)
        observation, _, failed, _, info = env.step(action)
        assert not failed.any()
        action, state = policy.predict(observation, state)
        position = info["position_error"] / task.position_tolerance
        misses.append(np.maximum(position, info["attitude_error"] / task.attitude_tolerance))
    return Run(policy, state, View(env), np.array(misses))


@pytest.mark.parametrize("name", ["Docking", "TriangleNormalized", "Formation6DoF", "OrbitKeeping"])
def test_the_readings_recovered_from_a_plain_observation_are_the_raw_ones(name):
    task = get_task(name)
    env = MagSwarmVectorEnv(task, 4, observe="raw")
    env.action_space.seed(0)
    layout = ObservationLayout(task, "raw")
    before = layout.decode(env.reset(seed=0)[0])
    for _ in range(8):
        observation = env.step(0.2 * env.action_space.sample())[0]
        after = layout.decode(observation)
        raw = layout.readings(observation)
        found = recover_readings(task, before, after, np.zeros(4, bool), raw.last_action)
        assert found.position_error == pytest.approx(raw.position_error, abs=2e-6)
        assert found.attitude_error == pytest.approx(raw.attitude_error, abs=1e-5)
        assert np.median(np.abs(found.range_age - raw.range_age)) < 0.01 * task.hold
        before = after


@pytest.mark.parametrize("name", ["Docking", "Formation6DoF"])
def test_the_linearised_hold_matches_differences_of_the_simulator(name):
    task = get_task(name)
    policy, state, _, _ = run("kalman", task, 1, 12)
    kalman = policy.filter
    unknowns = kalman.unknowns
    amplitudes = Model(task).dynamics.waves(state.actions[:, 0], np.full((1, len(task.carriers)), 0.7), 0)
    now = state.memory.estimator.states
    targets = kalman.coordinates.targets(np.zeros(1))

    def rates(change):
        states = now.copy()
        kalman.coordinates.shift(states, change[:, unknowns.value], change[:, unknowns.rate])
        return kalman.coordinates.errors(kalman.advance(states, state.parameters + change, amplitudes), targets).rate

    _, gained = kalman.slopes(now, unknowns.drawn(state.parameters), amplitudes)
    positions = kalman.coordinates.positions
    # Beyond two contact distances the derivatives by the pose are the dipole model's.
    parts = [(unknowns.value, 1e-4, 0.1 if name == "Docking" else 0.4), (unknowns.gain, 1e-2, 0.1)]
    for part, step, tolerance in [*parts, (unknowns.lightness, 1e-2, 0.1), (unknowns.field, 1e-6, 0.1)]:
        changes = step * np.eye(unknowns.size)[part, None]
        expected = np.array([(rates(change) - rates(-change))[0] / (2 * step) for change in changes])
        rows = slice(positions, None) if part == unknowns.field else slice(positions)
        if len(changes):
            assert np.linalg.norm((gained[0, part] - expected)[:, rows]) < tolerance * np.linalg.norm(expected[:, rows])


@pytest.mark.parametrize(
    ("name", "lanes", "holds"), [("Docking", 100, 150), ("Formation6DoF", 12, 200), ("OrbitKeeping", 12, 100)]
)
def test_the_errors_are_as_large_as_the_covariance_says(name, lanes, holds):
    task = get_task(name)
    policy, state, view, _ = run("kalman", task, lanes, holds, observe="estimates", forgetting=1e-4)  # nothing drifts
    coordinates = policy.filter.coordinates
    truth = np.hstack(coordinates.errors(view.states, coordinates.targets(state.holds * task.hold)))
    size = 2 * coordinates.size
    error = state.parameters[:, :size] - truth
    squares = np.vecdot(error, np.linalg.solve(state.covariance[:, :size, :size], error[..., None])[..., 0])
    # One if it were exact. The noise that it allows for, which this simulator lacks, makes it cautious.
    assert 0.4 < squares.mean() / size < 1.3


def test_it_finds_the_hidden_slope_gains_and_field():
    task = get_task("Docking", mismatch=12)
    policy, state, view, _ = run("kalman", task, 40, 200)
    found = policy.filter.unknowns.drawn(state.parameters)
    hidden = view.hidden

    def left(of):
        """Of the spread between episodes."""
        return np.std(of(found) - of(hidden)) / np.std(of(hidden))

    assert left(lambda drawn: drawn["slope"][:, 1, 0]) < 0.1
    assert left(lambda drawn: drawn["field"][:, 0, :2]) < 0.5
    # Only products of two bodies' gains, over a mass, can be told from the motion.
    assert left(lambda drawn: drawn["gain"][:, 0, 0] * drawn["gain"][:, 1, 0] / drawn["mass"][:, 1]) < 0.3


def one_carrier():
    edges = Edge(first=0, second=1), Edge(first=1, second=2)
    return get_task("Triangle").replace(edges=edges, carriers=get_task("Triangle").carriers[:1])


@pytest.mark.parametrize("size", [1e-6, 1.0], ids=["small", "past the peaks"])
def test_the_allocation_gives_the_command_by_the_public_physics(size):
    task = one_carrier()
    actuators = Actuators(Model(task), coil_model("exact"))
    allocator = GaussNewton(actuators, 1.0)
    forms = actuators.forms_at(task.target)
    coil = task.bodies[0].coil
    pattern = allocator.first_pattern[None]
    for wanted in size * np.random.default_rng(0).normal(size=(30, 1, 2)):
        amplitudes, delivered, pattern = allocator(forms, wanted, pattern)
        dipoles = amplitudes[0, 0] * coil.peak_dipole
        forces = [
            sum(
                mean_wrench(coupling(task.target[j] - task.target[k], np.eye(3), np.eye(3), coil), *dipoles[[j, k]])[0]
                for k in {0, 1, 2} - {j}
            )
            for j in (0, 2)
        ]
        given = forces / task.mass[[0, 2]]
        load = np.linalg.norm(amplitudes[0], axis=3).sum(axis=2).max()
        assert given == pytest.approx(delivered[0], abs=1e-3 * np.linalg.norm(given))
        if size < 1e-3:
            assert given == pytest.approx(wanted[0], abs=0.02 * np.linalg.norm(wanted))
        else:
            assert load == pytest.approx(1.0)
            assert given @ wanted[0] > 0.99 * np.linalg.norm(given) * np.linalg.norm(wanted)


def unlike_coils():
    task = get_task("Docking")
    first, second = task.bodies
    coil = Coil(radius=(0.06, 0.05, 0.04), peak=(14.0, 9.0, 5.0), offset=(0.0, 0.0, 0.005))
    return task.replace(bodies=(first, second.model_copy(update={"coil": coil})))


def one_useful_winding():
    task = get_task("TrackNear")
    coil = Coil(radius=0.075, axes=2, peak=(12.5, 1e-6))
    return task.replace(bodies=tuple(body.model_copy(update={"coil": coil}) for body in task.bodies))


CASES = {
    "one useful winding": (one_useful_winding, 160, "raw"),
    "plain observation": (lambda: get_task("Docking"), 160, "estimates"),
    "delay": (lambda: get_task("Docking", delay=5), 160, "estimates"),
    "one carrier": (one_carrier, 200, "raw"),
    "unlike coils": (unlike_coils, 200, "raw"),
    "no noise": (lambda: get_task("Docking", noise=0), 160, "estimates"),
    "one body with wheels": (lambda: get_task("Formation6DoF", wheels=0), 700, "raw"),
    "a lattice in orbit": (lambda: get_task("Swarm", bodies=4), 100, "estimates"),
}


@both
@pytest.mark.parametrize("case", CASES)
def test_it_settles_well_within_the_tolerance(name, case):
    make, holds, observe = CASES[case]
    result = run(name, make(), 2, holds, observe)
    assert result.misses[-20:].max() < 0.6
    assert not result.state.failed_solves.any()


class Swing(TargetMotion):
    """Body 1 swings along the track by 20 mm, at a third of what the coils can do."""

    def at(self, origin, time):
        along = np.zeros(origin.position.shape)
        along[1, 0] = 0.02
        angle = 0.4 * time[..., None, None]
        return Kinematics(
            origin.position + along * np.sin(angle), 0.4 * along * np.cos(angle), -0.16 * along * np.sin(angle)
        )


@both
def test_it_follows_a_target_that_moves_through_a_delay(name, monkeypatch):
    monkeypatch.setitem(TARGETS, "swing", Swing)
    task = get_task("TrackNear", delay=3).replace(target_motion=Swing())
    assert run(name, task, 4, 250, "estimates").misses[-80:].max() < 0.5


def test_it_recovers_when_the_slope_and_a_winding_change():
    def meddle(hold, view, action):
        if hold == 100:
            view.hidden["slope"][:, 1, 0] += 5e-4
            view.hidden["gain"][:, 1, 0] *= 0.6

    misses = run("kalman", get_task("Docking"), 10, 300, meddle=meddle).misses
    assert misses[100:].max() < 5
    assert misses[-50:].max() < 0.7


def test_a_raw_observation_tells_it_when_its_action_was_replaced():
    def meddle(hold, view, action):
        action *= hold % 2

    assert run("kalman", get_task("TrackNear"), 4, 200, meddle=meddle).misses[-20:].max() < 1


@both
def test_a_state_is_never_changed_so_that_it_can_be_used_again(name):
    task = get_task("Docking", delay=1)
    policy, state, _, _ = run(name, task, 2, 5)
    kept = copy.deepcopy(state)
    policy.predict(state.observation, state, episode_start=[True, False])
    np.testing.assert_equal(state, kept)


@both
def test_a_turn_of_nearly_half_a_circle(name):
    task = get_task("BearingAngle")
    env = MagSwarmVectorEnv(task, 1)
    policy = baselines.make(name, task)
    rotation = Rotation.from_rotvec([[0, 0, 3.1], [0, 0, 0]]).as_matrix()
    observation, _ = env.reset(seed=0, options={"rotation": rotation})
    state = None
    for _ in range(150):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
    assert info["attitude_error"] < task.attitude_tolerance


@both
def test_on_the_virtual_rig(name):
    task = get_task("Docking").replace(horizon=30.0)
    with hardware_env.VirtualRig(task, seed=0, lockstep=True) as rig, hardware_env.make(task, rig.ports) as env:
        policy = baselines.make(name, task)
        observation, _ = env.reset(seed=0)
        state = None
        errors = []
        for _ in range(task.steps):
            action, state = policy.predict(observation, state)
            observation, _, failed, _, info = env.step(action)
            assert not failed
            errors.append((info["position_error"], info["attitude_error"]))
    # These are by the rig's own sensors, whose bias no filter can see.
    assert np.all(np.mean(errors[-40:], axis=0) < (task.position_tolerance, task.attitude_tolerance))


@both
def test_a_large_swarm_is_refused(name):
    with pytest.raises(ValueError, match=r"needs at most 36 bodies \(12 on a lattice\)"):
        baselines.make(name, "Swarm")
