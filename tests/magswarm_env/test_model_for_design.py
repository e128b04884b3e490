"""The model's hidden parameters, its batteries, and its level of force, each against the env."""

import dataclasses

import numpy as np
import pytest
import torch

from magswarm_env import Estimate, MagSwarmEnv, MagSwarmVectorEnv, Model, get_task
from magswarm_env.dynamics.dynamics import to_conditions
from magswarm_env.view import View

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


@pytest.mark.parametrize("name", ["Docking", "Formation6DoF", "OrbitKeeping"])
def test_with_an_episodes_hidden_parameters_it_follows_that_episode(name):
    task = get_task(name, mismatch=5)
    env = MagSwarmVectorEnv(task, 3)
    env.reset(seed=0)
    model = Model(task)
    action = np.random.default_rng(0).uniform(-0.4, 0.4, (3, task.action_size))
    before = env.state
    env.step(action)
    gained = env.state.velocity - before.velocity
    known = model.step(before, action, to_conditions(View(env).hidden)).velocity - before.velocity
    nominal = model.step(before, action, model.nominal()).velocity - before.velocity
    assert np.abs(known - gained).max() < 1e-9 * np.abs(gained).max()
    assert np.abs(nominal - gained).max() > 1e-2 * np.abs(gained).max()
    assert np.array_equal(nominal, model.step(before, action).velocity - before.velocity)


def test_derivatives_follow_the_parameters_and_can_be_taken_by_them():
    model = Model("TrackNear")
    state = model.target()
    action = np.full(8, 0.3)
    heavy = model.nominal()._replace(mass=2 * model.task.mass)
    assert model.linearise(state, action, heavy)[1] == pytest.approx(
        model.linearise(state, action)[1] / 2, rel=0.01, abs=1e-12
    )
    mass = torch.tensor(model.task.mass, requires_grad=True)
    speed = model.step(state, action, model.nominal()._replace(mass=mass)).velocity[1, 0]
    speed.backward()
    assert mass.grad.tolist() == pytest.approx([0, -speed.item() / model.task.mass[1]], rel=0.01)


def test_its_batteries_run_flat_as_the_envs_do():
    task = get_task("TrackNear", **QUIET)
    task = task.replace(bodies=[task.bodies[0], task.bodies[1].replace(battery=5.0)])
    env = MagSwarmEnv(task)
    env.reset(seed=0)
    model = Model(task)
    state = env.state
    action = np.array([0.3, 0, 0, 0, -0.7, 0, 0.2, 0])
    for _ in range(12):
        state = model.step(state, action)
        env.step(action)
        assert state.charge == pytest.approx(env.state.charge)
        assert state.velocity == pytest.approx(env.state.velocity, rel=1e-9)
    assert state.charge.tolist() == [np.inf, 0]
    assert not model.wrench(state, action).any()
    assert not model.linearise(state, action)[1].any()
    assert model.target().charge.tolist() == [np.inf, 5.0]
    assert Model("TrackNear").target().charge is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mass": [1.0, 0.0]}, "above zero"),
        ({"gain": np.ones(3)}, "gain must have shape"),
        ({"clock": [0, np.nan]}, "finite"),
    ],
)
def test_bad_parameters_are_named(change, message):
    model = Model("TrackNear")
    with pytest.raises(ValueError, match=message):
        model.step(model.target(), np.zeros(8), model.nominal()._replace(**change))


@pytest.mark.parametrize(
    "task",
    [get_task("Docking", **QUIET), get_task("Swarm", bodies=4, **QUIET)],
    ids=["ground", "orbit"],
)
def test_the_linear_model_coasts_as_the_simulator_does(task):
    model = Model(task)
    coordinates = model.coordinates
    n = len(task.bodies)
    moved, speed, spin = np.random.default_rng(0).normal(0, 1e-5, (3, n, 3))
    target = model.target()
    start = dataclasses.replace(
        target,
        position=target.position + 100 * moved * task.slides,
        velocity=target.velocity + speed * task.slides,
        angular_velocity=0.01 * spin * task.turns,
    )

    def errors(state):
        goal = model.target(state.time)
        turn = np.zeros((n, 3))
        turn[task.turns] = model.to_vector(state)[["attitude" in name for name in model.state_names]]
        value = coordinates.gather((state.position - goal.position)[None], turn[None])
        return np.append(
            value, coordinates.gather((state.velocity - goal.velocity)[None], state.angular_velocity[None])
        )

    change = errors(model.step(start, np.zeros(task.action_size))) - errors(start)
    predicted = model.linear().held_A @ errors(start) - errors(start)
    assert predicted == pytest.approx(change, rel=1e-3, abs=1e-11)


def test_the_mass_matrix_of_two_free_bodies_is_their_reduced_mass():
    model = Model("SpinUp")
    first, second = model.task.mass
    mass = model.linear().mass
    assert mass[:3, :3] == pytest.approx(np.eye(3) * first * second / (first + second))
    assert mass[3:6, 3:6] == pytest.approx(model.task.inertia[0])


@pytest.mark.parametrize("name", ["Docking", "Triangle", "Formation6DoF"])
def test_the_forms_give_the_simulators_accelerations(name):
    model = Model(name, fidelity="averaged")
    task = model.task
    n, carriers, _, axes = task.action_shape
    waves = np.zeros((n, 2 * carriers, 3))
    waves[..., :axes] = np.random.default_rng(0).uniform(-0.05, 0.05, (n, 2 * carriers, axes))
    peaks = np.array([body.coil.peak_dipole for body in task.bodies])
    after = model.step(model.target(), model.encode((waves * peaks[:, None]).reshape(n, carriers, 2, 3)))
    gained = model.coordinates.gather(after.velocity[None], after.angular_velocity[None])[0] / task.hold
    u = waves.swapaxes(0, 1).reshape(-1, 3 * n)
    assert np.einsum("wi,mij,wj->m", u, model.forms(model.target()), u) == pytest.approx(gained, rel=0.01)


def test_the_limits_of_force_are_what_a_search_over_actions_nearly_reaches():
    model = Model("Docking", fidelity="averaged")
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (4000, 2, 1, 1, 2))
    actions = np.concatenate([np.sin(phases), np.cos(phases)], axis=3).reshape(4000, 8)
    wrench = model.wrench(model.target(), actions, still=True)
    accelerations = np.column_stack([wrench[:, 1, 0], wrench[:, 0, 5]]) / model.linear().mass.diagonal()
    least, most = model.force_limits()
    for share in (accelerations.max(axis=0) / most, accelerations.min(axis=0) / least):
        assert np.all((share > 0.98) & (share < 1.001))


def test_an_estimate_keeps_its_extras_through_the_methods_of_a_named_tuple():
    env = MagSwarmEnv("SpinUp")
    seen = env.decode(env.reset(seed=0)[0])
    assert len(seen) == 7
    for again in (Estimate(**seen._asdict()), type(seen)._make(seen), seen._replace(velocity=seen.velocity)):
        assert np.array_equal(again.charge, env.task.batteries)
        assert again.target_acceleration is seen.target_acceleration
        assert again.earth_field is None


def test_an_orbit_pulls_on_positions_and_not_on_attitudes():
    model = Model("OrbitArray", bodies=4)
    rates = np.split(model.linear().A, 2)[1]
    assert rates[model.coordinates.is_position].any()
    assert not rates[~model.coordinates.is_position].any()
