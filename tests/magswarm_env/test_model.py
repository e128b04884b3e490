"""The model, against the env, plain differences, the public physics and conservation laws."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from magswarm_env import TASKS, MagSwarmEnv, MagSwarmVectorEnv, Model, State, get_task
from magswarm_env.physics import coupling, mean_wrench, reaction
from magswarm_env.tasks.disturbances import DISTURBANCES
from magswarm_env.tasks.targets import TARGETS
from tests.every_task import EVERY_TASK, case
from tests.magswarm_env.test_disturbances import Brake, Gust
from tests.magswarm_env.test_targets import Thrown, thrown_task

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}
SMALL = [case(name) for name in TASKS if "Array" not in name and len(TASKS[name].bodies) <= 4]
ARRAYS = ("position", "velocity", "rotation", "angular_velocity", "wheel_momentum")


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(DISTURBANCES, "gust", Gust)
    monkeypatch.setitem(DISTURBANCES, "brake", Brake)
    monkeypatch.setitem(TARGETS, "thrown", Thrown)


def under_way(name, lanes=2, **options):
    """A model, the states of its env after three random holds, and further actions."""
    env = MagSwarmVectorEnv(name, lanes, **QUIET, **options)
    env.reset(seed=3)
    *first, action = np.random.default_rng(0).uniform(-0.3, 0.3, (4, *env.action_space.shape))
    for each in first:
        env.step(each)
    return Model(env.task), env.state, action


def assert_same(state, other, atol=1e-13):
    assert state.time == pytest.approx(other.time, abs=1e-12)
    for name in ARRAYS:
        np.testing.assert_allclose(getattr(state, name), getattr(other, name), rtol=0, atol=atol, err_msg=name)


def follow(model, env, holds=12, size=1.0):
    env.reset(seed=1)
    state = env.state
    for action in np.random.default_rng(1).uniform(-size, size, (holds, *env.action_space.shape)):
        env.step(action)
        state = model.step(state, action)
    assert_same(state, env.state, 1e-11)


@pytest.mark.parametrize("name", EVERY_TASK)
def test_it_follows_a_noiseless_env(name):
    """In a true orbit the model has the typical air and field, so there they are switched off for both."""
    model = Model(name, disturbance=0) if "Array" in name else Model(name)
    follow(model, MagSwarmVectorEnv(name, 2, delay=0, **QUIET), holds=6, size=0.1 if "Array" in name else 1.0)


@pytest.mark.parametrize("options", [{"fidelity": "averaged"}, {"field": "dipole"}])
def test_it_takes_the_options(options):
    follow(Model("Docking", **options), MagSwarmEnv("Docking", **QUIET, **options))


def test_the_action_is_the_one_that_takes_effect():
    env = MagSwarmEnv("Docking", delay=2, **QUIET)
    model = Model(env.task)
    env.reset(seed=0)
    state = env.state
    given = np.random.default_rng(0).uniform(-1, 1, (6, 8))
    for action, late in zip(given, np.vstack([np.zeros((2, 8)), given]), strict=False):
        env.step(action)
        state = model.step(state, late)
    assert_same(state, env.state)


def test_known_disturbances_act_and_hidden_ones_are_named():
    known = thrown_task(slope=1e-3, disturbances=(Brake(),), mismatch=0)
    model = Model(known.replace(disturbances=(Gust(), Brake())))
    assert model.left_out == ("gust",)
    follow(model, MagSwarmEnv(known))
    observation, _ = MagSwarmEnv("TrackNear").reset(seed=0)
    with pytest.raises(ValueError, match="may depend on the time"):
        Model(get_task("TrackNear").replace(disturbances=(Brake(),))).estimate(observation)


def test_a_start_between_two_holds_shifts_the_waveform():
    """A quarter of a period later, a sine is a cosine."""
    model = Model("TrackNear")
    sine, cosine = np.zeros((2, *model.task.action_shape))
    sine[:, 0, 0, 0] = cosine[:, 0, 1, 0] = 1
    later = model.step(model.target(np.pi / 2 / model.task.carriers[0]), sine.ravel())
    assert later.position == pytest.approx(model.step(model.target(), cosine.ravel()).position, rel=1e-12)
    assert later.position != pytest.approx(model.step(model.target(), sine.ravel()).position, abs=1e-6)


def nudged(model, state, name, by):
    """Without the model's own coordinates."""
    quantity, rest = name.split("[")
    body = int(rest.split("]")[0])
    change = by * np.eye(3)["xyz".index(name[-1])]
    target = Rotation.from_rotvec(model.task.bodies[body].target_attitude)
    fields = {each: getattr(state, each).copy() for each in ARRAYS}
    rotation = fields["rotation"][body].copy()
    if quantity == "attitude_error":
        turn = (Rotation.from_matrix(rotation) * target.inv()).as_rotvec() + change
        fields["rotation"][body] = (Rotation.from_rotvec(turn) * target).as_matrix()
        fields["wheel_momentum"][body] = fields["rotation"][body] @ rotation.T @ fields["wheel_momentum"][body]
    else:
        fields[quantity][body] += rotation @ change if quantity == "wheel_momentum" else change
    return State(state.time, **fields)


def lane(state, index):
    return State(state.time[index], *(getattr(state, name)[index] for name in ARRAYS))


@pytest.mark.parametrize("name", SMALL)
def test_jacobians_match_central_differences(name):
    model, states, actions = under_way(name)
    actions[1] *= 4  # past the peak
    a, b = model.linearise(states, actions)
    for index, action in enumerate(actions):
        state = lane(states, index)
        for column, coordinate in enumerate(model.state_names):
            by = 1e-7 if "wheel" in coordinate else 1e-6
            up, down = (model.to_vector(model.step(nudged(model, state, coordinate, h), action)) for h in (by, -by))
            expected = (up - down) / (2 * by)
            # A wheel is nudged by 6e-9 N·m·s, so the last bit of a large attitude error shows.
            rounding = (3e-8 if "wheel" in coordinate else 1e-8) * np.abs(expected).max()
            np.testing.assert_allclose(a[index, :, column], expected, rtol=1e-5, atol=rounding)
        by = 1e-5 * np.eye(len(action))
        up, down = (model.to_vector(model.step(state, action + h)) for h in (by, -by))
        expected = (up - down).T / 2e-5
        assert (np.abs(b[index] - expected) <= 1e-5 * np.abs(expected).max(axis=1, keepdims=True) + 1e-11).all()


def test_jacobians_in_a_true_orbit():
    """Gravity is a difference of large terms there, so the reference takes a longer step to stay above rounding."""
    model = Model("OrbitArray", bodies=4)
    rng = np.random.default_rng(0)
    vector = model.to_vector(model.target(500.0))
    action = rng.uniform(-0.05, 0.05, model.task.action_size)
    a, b = model.linearise(model.from_vector(vector, 500.0), action)
    sizes = np.array([1e-2 if "wheel" in name or "velocity" in name else 1.0 for name in model.state_names])
    for _ in range(3):
        by, push = 1e-5 * sizes * rng.normal(size=len(vector)), 1e-4 * rng.normal(size=len(action))
        up, down = (model.step(model.from_vector(vector + s * by, 500.0), action + s * push) for s in (1, -1))
        expected = (model.to_vector(up) - model.to_vector(down)) / 2
        assert np.linalg.norm(a @ by + b @ push - expected) < 1e-5 * np.linalg.norm(expected)


def test_a_jacobian_is_right_where_the_integrator_changes_its_substeps():
    model = Model("Docking")
    action = np.array([0.6, 0.3, 0.2, -0.5, 0.4, -0.6, 0.1, 0.5])

    def at(gap):
        return model.from_vector(np.multiply.outer(gap, [1.0, 0, 0, 0]))

    def spin_after(gap):
        return model.step(at(gap), action).angular_velocity[..., 0, 2]

    low, high = 0.365, 0.37
    for _ in range(3):  # close in on the largest jump
        gaps = np.linspace(low, high, 200)
        first = np.abs(np.diff(spin_after(gaps), 3)).argmax()
        low, high = gaps[[first, first + 3]]
    row = model.state_names.index("angular_velocity[0].z")
    for gap, away in ((low, -1e-6), (low - 6e-6, -1e-6), (high, 1e-6), (high + 2e-6, 1e-6)):
        one_sided = spin_after(gap + away * np.arange(3)) @ [-1.5, 2, -0.5] / away
        assert model.linearise(at(gap), action)[0][row, 0] == pytest.approx(one_sided, rel=1e-5)
    across = (spin_after(low + 1e-6) - spin_after(low - 1e-6)) / 2e-6
    assert across != pytest.approx(one_sided, rel=0.01)


def test_at_the_peak_the_derivative_is_from_within_it():
    model = Model("TrackNear")
    action = np.array([1.0, 0, 0, 0, -1.0, 0, 0, 0])
    on, within, beyond = model.linearise(model.target(), np.outer([1, 1 - 1e-3, 1 + 1e-3], action))[1][..., [0, 4]]
    assert on == pytest.approx(within, rel=2e-3)
    assert np.abs(beyond).max() < 1e-6 * np.abs(on).max()


def test_free_motion_in_orbit_has_the_orbits_transition_matrix():
    model = Model("OrbitKeeping")
    a, _ = model.linearise(model.target(), np.zeros(model.task.action_size))
    own = [model.state_names.index(f"{kind}[1].{axis}") for kind in ("position", "velocity") for axis in "xyz"]
    np.testing.assert_allclose(a[np.ix_(own, own)], expm(model.task.orbit.matrix * model.task.hold), atol=1e-8)


@pytest.mark.parametrize("name", ["TrackNear", "Docking", "Triangle", "Formation6DoF", "OrbitKeeping"])
def test_the_wrench_at_one_pose_is_the_sum_over_pairs(name):
    model, state, action = under_way(name, fidelity="averaged")
    amplitudes, _ = model.decode(action)
    expected = np.zeros((2, len(model.task.bodies), 6))
    for j, k in zip(*np.tril_indices(len(model.task.bodies), -1), strict=True):
        r = state.position[:, j] - state.position[:, k]
        g = coupling(r, state.rotation[:, j], state.rotation[:, k], model.task.bodies[j].coil, model.task.field)
        expected[:, j] += mean_wrench(g, amplitudes[:, j], amplitudes[:, k])
        expected[:, k] += mean_wrench(reaction(r, g), amplitudes[:, j], amplitudes[:, k])
    found = model.wrench(state, action, still=True)
    for part in (np.s_[..., :3], np.s_[..., 3:]):
        np.testing.assert_allclose(found[part], expected[part], atol=1e-4 * np.abs(expected[part]).max())


@pytest.mark.parametrize("name", ["Docking", "Triangle", "Formation6DoF"])
def test_the_mean_wrench_accounts_for_the_change_in_momentum(name):
    model, state, action = under_way(name)
    task = model.task

    def momentum(state):
        spin = np.matvec(state.rotation @ task.inertia @ state.rotation.mT, state.angular_velocity)
        return task.mass[:, None] * state.velocity, spin + state.wheel_momentum

    wrench = np.split(model.wrench(state, 3 * action), 2, axis=-1)
    ends = momentum(state), momentum(model.step(state, 3 * action))
    for part, before, after, free in zip(wrench, *ends, (task.slides, task.turns), strict=True):
        assert np.abs((part - (after - before) / task.hold) * free).max() < 3e-4 * np.abs(part).max()


def test_a_crowd_has_a_wrench_whose_forces_cancel():
    model = Model("Swarm")
    action = np.random.default_rng(0).uniform(-0.2, 0.2, model.task.action_size)
    force = model.wrench(model.target(), action, still=True)[:, :3]
    assert np.abs(force.sum(axis=0)).max() < 1e-12 * np.abs(force).max()
    assert not model.touching(model.target())


@pytest.mark.parametrize("name", ["Triangle", "Formation6DoF"])
def test_decode_gives_what_the_coils_get_and_encode_undoes_it(name):
    env = MagSwarmVectorEnv(name, 2)
    model = Model(name)
    env.reset(seed=0)
    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape) * [[0.1], [2]]
    *_, info = env.step(action)
    amplitudes, wheels = model.decode(action)
    weights = np.array([body.coil.power_weight for body in model.task.bodies])[:, None, None]
    assert (amplitudes**2 * weights).sum(axis=(1, 2, 3, 4)) == pytest.approx(info["power"])
    assert np.abs(wheels[1]).max() == model.task.wheel_limits[:, 0].max()
    again = model.encode(amplitudes, wheels)
    assert again[0] == pytest.approx(action[0])
    assert_same(model.step(model.target(), again), model.step(model.target(), action))


@pytest.mark.parametrize("name", [*EVERY_TASK, "thrown"])
def test_an_observation_gives_the_state_up_to_a_common_shift(name):
    env = MagSwarmEnv(thrown_task() if name == "thrown" else name, observe="raw", **QUIET)
    model = Model(env.task)
    observation, _ = env.reset(seed=0)
    for _ in range(3):
        observation, *_ = env.step(np.zeros(env.task.action_size))
    seen = model.estimate(observation)
    phases = np.exp(1j * np.outer([seen.time, env.state.time], env.task.carriers))
    assert phases[0] == pytest.approx(phases[1])
    first, second = env.task.ends
    assert seen.position[second] - seen.position[first] == pytest.approx(env.decode(observation).separation, abs=1e-6)
    assert seen.rotation == pytest.approx(env.state.rotation, abs=1e-6)
    if name != "thrown":  # whose filter is still catching up with the target
        assert np.ptp(seen.position - env.state.position, axis=0).max() < 1e-3


def test_the_target_moves_with_time():
    state = Model(thrown_task()).target([0.0, 2.0])
    assert state.position[:, 1, 0] == pytest.approx([0.2, 0.21])
    assert state.velocity[:, 1, 0] == pytest.approx([0.004, 0.006])


def test_batches_broadcast_and_lanes_are_apart():
    model, state, _ = under_way("Docking")
    actions = np.random.default_rng(0).uniform(-1, 1, (3, 1, 8))
    after = pickle.loads(pickle.dumps(model)).step(state, actions)
    assert_same(lane(after, (2, 1)), model.step(lane(state, 1), actions[2, 0]), 0)
    assert [each.shape for each in model.linearise(state, actions)] == [(3, 2, 4, 4), (3, 2, 4, 8)]
    assert model.wrench(state, actions).shape == (3, 2, 2, 6)
    assert model.step(model.target(), np.zeros((0, 8))).position.shape == (0, 2, 3)


def test_bad_input_is_named():
    model = Model("TrackNear")
    state = model.target()
    idle = np.zeros(8)
    met = model.from_vector([0.15, 0])
    assert model.touching(met)
    cases = {
        "must be a State": lambda: model.step(np.zeros(2), idle),
        "action must be finite": lambda: model.step(state, idle * np.nan),
        "action must have shape": lambda: model.step(state, idle[1:]),
        "position: body 0 is not free": lambda: model.step(
            dataclasses.replace(state, position=state.position + 1), idle
        ),
        "must be rotation": lambda: model.step(dataclasses.replace(state, rotation=2 * state.rotation), idle),
        "time must be from 0": lambda: model.target(-1),
        "do not broadcast": lambda: model.step(model.target([0, 1]), np.zeros((3, 8))),
        "touch in lane 0": lambda: model.linearise(met, idle),
        "two bodies touch": lambda: model.wrench(met, idle),
        "body 0 has no winding on z": lambda: model.encode(np.ones((2, 1, 2, 3))),
        "body 0 has no wheel on x": lambda: model.encode(np.zeros((2, 1, 2, 3)), np.ones((2, 3))),
        "use fewer lanes": lambda: (swarm := Model("Swarm")).linearise(
            swarm.target(np.zeros(2000)), np.zeros(swarm.task.action_size)
        ),
    }
    for message, call in cases.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("name", ["Docking", "Formation6DoF"])
def test_gradcheck(name):
    torch = pytest.importorskip("torch")
    model, states, actions = under_way(name)
    state = lane(states, 0)
    inputs = [torch.tensor(each, requires_grad=True) for each in (actions, *(getattr(state, f) for f in ARRAYS))]

    def outputs(action, *arrays):
        state = State(states.time[0], *arrays)
        after = model.step(state, model.encode(*model.decode(action)))
        again = model.from_vector(model.to_vector(after))
        return *(getattr(again, f) for f in ARRAYS), 1e3 * model.wrench(state, action, still=True)

    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-7, atol=1e-6, rtol=1e-5, fast_mode=True)


def test_tensors_go_in_and_come_out():
    torch = pytest.importorskip("torch")
    model = Model("Docking")
    action = torch.full((8,), 0.25, requires_grad=True)
    after = model.to_vector(model.step(model.target(), action))
    assert after.dtype == torch.float64
    assert after.tolist() == model.to_vector(model.step(model.target(), np.full(8, 0.25))).tolist()
    with pytest.raises(ValueError, match="first derivatives only"):
        torch.autograd.grad(after[1], action, create_graph=True, retain_graph=True)
    after[1].backward()
    assert action.grad.numpy() == pytest.approx(model.linearise(model.target(), action)[1][1], rel=1e-5, abs=1e-10)


def test_attitude_coordinates_are_scipys_rotation_vectors():
    model = Model("Formation6DoF")
    turns = Rotation.random(200, 0)
    targets = Rotation.from_rotvec([body.target_attitude for body in model.task.bodies]).as_matrix()
    vector = model.to_vector(dataclasses.replace(model.target(), rotation=turns.as_matrix()[:, None] @ targets))
    first = model.state_names.index("attitude_error[1].x")
    np.testing.assert_allclose(vector[:, first : first + 3], turns.as_rotvec(), atol=1e-14)
