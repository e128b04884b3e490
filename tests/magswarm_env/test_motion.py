import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from magswarm_env import MagSwarmEnv, Model, get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks import Body, Edge
from magswarm_env.tasks.ground import GROUND_TASKS


def free_bodies(**options):
    """Three unlike bodies in open space, in all six degrees of freedom."""
    coils = Coil(radius=0.075), Coil(radius=0.05, axes=2, peak=6, offset=(0.01, 0, 0)), Coil(radius=0.06, peak=8)
    free = {"slides": "xyz", "turns": "xyz", "attitude_spread": 2.0}
    bodies = [
        Body(coil=coil, mass=0.6 + 0.3 * i, inertia=(1e-3, 1.5e-3, 2.2e-3), target=place, **free)
        for i, (coil, place) in enumerate(zip(coils, [(0, 0, 0), (0.25, 0.05, 0), (0, 0.2, 0.2)], strict=True))
    ]
    edges = Edge(first=0, second=1), Edge(first=1, second=2, carrier=1)
    return get_task("Triangle", **options).replace(bodies=bodies, edges=edges, track=None)


def scipy_step(env, action, share=1.0):
    """Newton's and Euler's equations under the true waveform and the env's hidden parameters, over part of a hold."""
    task, state, (drawn,) = env.task, env.state, env._simulator.drawn
    n, slides, turns, inertia = len(task.bodies), task.slides, task.turns, task.inertia
    wanted = np.zeros((*task.action_shape[:3], 3))
    wanted[..., : task.action_shape[3]] = action[: wanted[..., : task.action_shape[3]].size].reshape(task.action_shape)
    spinning, (strongest, _) = np.zeros((n, 3)), task.wheel_limits.T
    spinning[strongest > 0] = action[np.prod(task.action_shape) :].reshape(-1, 3) * strongest[strongest > 0, None]
    wheels = np.vecmat(state.wheel_momentum, state.rotation)
    wanted /= np.maximum(np.linalg.norm(wanted, axis=2, keepdims=True).sum(axis=1, keepdims=True), 1)
    amplitudes = wanted * (drawn["gain"] * [body.coil.peak_dipole for body in task.bodies])[:, None, None]

    def rates(t, y):
        position, velocity, spin = y[: 9 * n].reshape(3, n, 3)
        left, _, right = np.linalg.svd(y[9 * n :].reshape(n, 3, 3))
        rotation = left @ right
        phase = np.outer(drawn["clock"] + t * (task.fidelity == "resolved"), task.carriers)
        sin, cos = np.sin(phase)[..., None], np.cos(phase)[..., None]
        now = amplitudes[:, :, 0] * sin + amplitudes[:, :, 1] * cos
        if task.fidelity == "resolved":
            dipoles, field = now.sum(axis=1, keepdims=True), drawn["field"]
        else:
            later = amplitudes[:, :, 0] * cos - amplitudes[:, :, 1] * sin
            dipoles, field = np.concatenate([now, later], axis=1) / np.sqrt(2), np.zeros(3)
        force, torque = np.zeros((n, 3)), np.cross(np.matvec(rotation, dipoles[:, 0]), field)
        for j, k in itertools.permutations(range(n), 2):
            if slides[j].any() or turns[j].any():
                coil_j, coil_k = task.bodies[j].coil, task.bodies[k].coil
                g = coupling(position[j] - position[k], rotation[j], rotation[k], coil_j, task.field, coil_k=coil_k)
                wrench = 1e-7 * g @ (dipoles[k].T @ dipoles[j]).ravel()
                force[j], torque[j] = force[j] + wrench[:3], torque[j] + wrench[3:]
        world = rotation @ inertia @ rotation.mT
        held = np.matvec(rotation, wheels + spinning * (t - state.time))
        torque -= np.cross(spin, np.matvec(world, spin) + held) + np.matvec(rotation, spinning)
        turning = np.linalg.solve(world, (turns * torque)[..., None])[..., 0] * turns
        swing = np.cross(spin[:, :, None], rotation, axis=1)
        acceleration = (
            slides * force / drawn["mass"][:, None] + drawn["slope"] - [[body.drag] for body in task.bodies] * velocity
        )
        if task.orbit:
            acceleration += np.hstack([position, velocity]) @ task.orbit.matrix[3:].T
        return np.concatenate([x.ravel() for x in (velocity, acceleration, turning, swing)])

    start = np.concatenate([x.ravel() for x in parts(state)])
    span = state.time, state.time + share * task.hold
    end = solve_ivp(rates, span, start, "DOP853", rtol=1e-9, atol=1e-12, max_step=task.hold / 4).y[:, -1]
    return np.split(end, [3 * n, 6 * n, 9 * n])


def parts(state):
    return [x.ravel() for x in (state.position, state.velocity, state.angular_velocity, state.rotation)]


def assert_step_agrees(env, action):
    before, expected = parts(env.state), scipy_step(env, action)
    assert not env.step(action)[2]
    for start, end, truth in zip(before, parts(env.state), expected, strict=True):
        assert np.linalg.norm(end - truth) <= 1e-3 * np.linalg.norm(truth - start) + 1e-15


@pytest.mark.parametrize("options", [{}, {"fidelity": "averaged", "field": "dipole"}], ids=["default", "simple"])
@pytest.mark.parametrize(
    "task",
    [
        *GROUND_TASKS,
        free_bodies().replace(id="Free"),
        get_task("Formation6DoF", wheels=(0, 2)),
        get_task("OrbitKeeping"),
    ],
    ids=lambda task: task.name,
)
def test_a_step_agrees_with_scipy_to_a_thousandth_of_the_motion(task, options):
    env = MagSwarmEnv(task, **options)
    env.action_space.seed(1)
    env.reset(seed=1)
    for step in range(14):
        (assert_step_agrees if step in (0, 6, 13) else MagSwarmEnv.step)(env, env.action_space.sample())


@pytest.mark.parametrize("name", ["Bare1", "Formation6DoF"])
def test_also_with_wheels_under_the_true_waveform_after_a_task_with_one_more_carrier(name):
    """The wheels' torque is passed as a further carrier, which must not be taken for a wave."""
    task = get_task(name, fidelity="resolved")
    carriers = (*task.carriers, 2 * task.carriers[-1])
    earlier = task.replace(bodies=[body.replace(wheels=None) for body in task.bodies], carriers=carriers)
    for env in map(MagSwarmEnv, (earlier, task)):
        env.action_space.seed(1)
        env.reset(seed=1)
        assert_step_agrees(env, env.action_space.sample())


@pytest.mark.parametrize(("gap", "speed"), [(0.165, 0.0), (0.18, -0.05), (0.17, 0.2), (1.4, 0.1)])
@pytest.mark.parametrize(("name", "spin"), [("TrackNear", 0.0), ("Docking", 8.0)])
def test_also_near_contact_and_at_speed(name, spin, gap, speed):
    env, on_x = MagSwarmEnv(name), np.array([[0, 0, 0], [1, 0, 0]])
    start = {"position": gap * on_x, "velocity": speed * on_x, "angular_velocity": [[0, 0, spin], [0, 0, 0]]}
    env.reset(seed=0, options=start)
    assert_step_agrees(env, np.array([1, 0, 0, 1, -1, 0, 0.3, 0.9]))


@pytest.mark.parametrize("samples", [3, 16])
@pytest.mark.parametrize(
    "task",
    [get_task("TrackNear"), get_task("Docking"), get_task("OrbitKeeping"), free_bodies().replace(id="Free")],
    ids=lambda task: task.name,
)
def test_also_at_samples_inside_a_hold(task, samples):
    env = MagSwarmEnv(task, disturbance=0)
    env.action_space.seed(2)
    env.reset(seed=2)
    for _ in range(3):
        env.step(env.action_space.sample())
    action = env.action_space.sample()
    start = parts(env.state)
    expected = {sample: scipy_step(env, action, sample / samples) for sample in (1, samples - 1, samples)}
    env.step(action)
    (path,) = env._simulator.retrace(np.arange(1), env._batch.steps, env._batch.amplitudes, samples)
    for sample, truth in expected.items():
        for place, name in enumerate(("position", "velocity", "spin")):
            motion = np.linalg.norm(expected[samples][place] - start[place])
            assert np.linalg.norm(path[sample][name].ravel() - truth[place]) <= 1e-3 * motion + 1e-15


@pytest.mark.parametrize("name", ["TrackNear", "Docking", "BearingAngle"])
def test_a_table_gives_the_wrench_of_the_integral_at_any_gap_and_angle(name):
    rng = np.random.default_rng(0)
    tabulated, direct = Model(name), Model(get_task(name, coupling="direct"))
    vectors = np.tile(tabulated.to_vector(tabulated.target()), (500, 1))
    for column, entry in enumerate(tabulated.state_names):
        if entry.startswith("position"):
            vectors[:, column] = np.geomspace(0.165, 1.4, len(vectors))
        elif entry.startswith("attitude"):
            vectors[:, column] = rng.uniform(-3.1, 3.1, len(vectors))
    actions = rng.uniform(-0.1, 0.1, (len(vectors), tabulated.task.action_size))
    ends = [model.to_vector(model.step(model.from_vector(vectors), actions)) for model in (tabulated, direct)]
    motion = np.linalg.norm(ends[1] - vectors, axis=1)
    assert 0 < np.max(np.linalg.norm(ends[0] - ends[1], axis=1) / motion) < 1e-3


def test_also_with_drag_and_a_known_slope():
    clamped, glider = get_task("TrackNear").bodies
    glider = glider.model_copy(update={"drag": 0.05, "slope": (2e-3, 0, 0)})
    env = MagSwarmEnv(get_task("TrackNear").replace(bodies=(clamped, glider)))
    env.reset(seed=0, options={"velocity": [[0, 0, 0], [0.01, 0, 0]]})
    assert 1e-3 <= env._simulator.drawn["slope"][0, 1, 0] <= 3e-3
    assert_step_agrees(env, np.array([1, 0, 0, 1, -1, 0, 0.3, 0.9]))


def test_free_bodies_conserve_momentum():
    env = MagSwarmEnv(free_bodies(disturbance=0, mismatch=0))
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(30):
        env.step(env.action_space.sample())
    state, task = env.state, env.task
    linear = task.mass[:, None] * state.velocity
    spin = np.matvec(state.rotation @ task.inertia @ state.rotation.mT, state.angular_velocity)
    angular = np.cross(state.position, linear) + spin
    assert np.linalg.norm(linear.sum(axis=0)) < 1e-12 * np.linalg.norm(linear)
    assert np.linalg.norm(angular.sum(axis=0)) < 1e-6 * np.linalg.norm(angular)


@pytest.mark.parametrize("wheels", ["all", 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_formation_conserves_momentum_over_an_episode(wheels, seed):
    env = MagSwarmEnv("Formation6DoF", wheels=wheels, disturbance=0, mismatch=0)
    env.action_space.seed(seed)
    env.reset(seed=seed)
    task, momenta, done = env.task, [np.zeros((2, 3, 3))], False
    while not done:
        done, state = any(env.step(env.action_space.sample())[2:4]), env.state
        linear, inertia = task.mass[:, None] * state.velocity, state.rotation @ task.inertia @ state.rotation.mT
        own = np.matvec(inertia, state.angular_velocity) + state.wheel_momentum
        momenta.append([linear, np.cross(state.position, linear) + own])
    largest, leaked = (
        np.linalg.norm(x, axis=-1).max(axis=(0, 2)) for x in (momenta, np.sum(momenta, axis=2, keepdims=True))
    )
    assert np.all(leaked < 1e-10 * largest)


def test_wheels_turn_the_body_and_stop_at_their_limit():
    env = MagSwarmEnv("Formation6DoF", wheels=1)
    env.reset(seed=0, options={"rotation": [np.eye(3)] * 3})
    action = np.concatenate([np.zeros(36), [0, 0, 7.0]])
    momenta = [(env.step(action), env.state)[1].wheel_momentum[1, 2] for _ in range(12)]
    assert momenta == pytest.approx(np.minimum(2e-5 * np.arange(1, 13), 2e-4))
    assert env.state.angular_velocity == pytest.approx(np.outer([0, 1, 0], [0, 0, -2e-4 / 6.2e-4]))


def test_centred_dipoles_move_as_ones_that_are_barely_offset():
    """The first are summed directly, and the second through G."""
    centred, ends = get_task("Formation6DoF", field="dipole"), []
    coil = centred.bodies[0].coil.model_copy(update={"offset": (1e-13, 0.0, 0.0)})
    offset = centred.replace(bodies=tuple(body.model_copy(update={"coil": coil}) for body in centred.bodies))
    for task in (centred, offset):
        env = MagSwarmEnv(task)
        env.reset(seed=0)
        env.step(np.random.default_rng(0).uniform(-0.3, 0.3, task.action_size))
        ends.append(np.array([env.state.velocity, env.state.angular_velocity]))
    assert np.abs(ends[0] - ends[1]).max() > 0
    assert ends[0] == pytest.approx(ends[1], rel=1e-8, abs=1e-14)
