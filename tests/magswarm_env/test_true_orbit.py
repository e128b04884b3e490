"""The true orbit, against brahe's propagator, air and field, and against plain integrations in inertial axes."""

import brahe
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.physics import coupling, earth, mean_wrench
from magswarm_env.physics.geomagnetism import magnetic_field
from magswarm_env.physics.neighbour_effects import lit_share, steady_wrench
from magswarm_env.physics.orbit import EARTH_RADIUS, GRAVITY
from magswarm_env.physics.reference_orbit import first_state, frames
from magswarm_env.tasks.disturbances.true_orbit import Air, TrueOrbit
from magswarm_env.view import View

EPOCH = brahe.Epoch.from_date(2020, 3, 20, brahe.TimeSystem.UTC)
brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())


def idle(env, steps):
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape))


def by_brahe(state, time):
    forces = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration.earth_zonal(brahe.ZonalHarmonicsDegree.J2),
        frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
    )
    settings = brahe.NumericalPropagationConfig.high_precision().with_max_step(30.0)
    propagator = brahe.NumericalOrbitPropagator(EPOCH, state, settings, forces)
    propagator.propagate_to(EPOCH + time)
    return propagator.current_state()


def free_motion_error(task, eccentricity):
    """The largest of any body after three orbits [m]. On the node, J2 does not yet roll the frame."""
    env = MagSwarmEnv(task.replace(escape=None))
    env.reset(seed=0)
    start = np.hstack([env.state.position, env.state.velocity])
    idle(env, task.steps)
    chief = first_state(task.orbit, eccentricity)
    chief_after = by_brahe(chief, task.horizon)
    after = [
        brahe.state_eci_to_rtn(chief_after, by_brahe(brahe.state_rtn_to_eci(chief, each), task.horizon))
        for each in start
    ]
    return np.linalg.norm(env.state.position - np.array(after)[:, :3], axis=1).max()


@pytest.mark.parametrize("eccentricity", [0.0, 0.001, 0.005])
def test_free_motion_is_brahes_to_a_tenth_of_a_millimetre_in_three_orbits(eccentricity):
    linear = get_task("Swarm", bodies=6, disturbance=0)  # its corners are 0.34 m from the origin
    linear = linear.replace(bodies=[body.replace(start_spread=0.0, speed_spread=0.0) for body in linear.bodies])
    true = linear.replace(disturbances=(TrueOrbit(eccentricity=eccentricity),))
    assert free_motion_error(true, eccentricity) < 1e-4
    if not eccentricity:
        assert 5e-3 < free_motion_error(linear, 0.0) < 2e-2


@pytest.mark.parametrize("flux", [70, 110, 150, 220])
@pytest.mark.parametrize("altitude", [400e3, 500e3, 550e3])
def test_the_air_is_within_a_factor_of_two_of_nrlmsise(flux, altitude):
    weather = brahe.StaticSpaceWeatherProvider.from_values(kp=2.0, ap=7.0, f107=flux, f107a=flux, s=100)
    brahe.set_global_space_weather_provider(weather)
    places = [np.array([longitude, 0.0, altitude]) for longitude in range(-180, 180, 15)]
    theirs = np.array([brahe.density_nrlmsise00_geod(EPOCH, place) for place in places])
    night, mean, day = earth.air_density(np.array(altitude), np.array(flux), np.array([-1, 0, 1]))
    assert abs(np.log(mean / theirs.mean())) < np.log(2)
    assert abs(np.log(day / night / (theirs.max() / theirs.min()))) < np.log(2)


@pytest.mark.parametrize(("degree", "typical", "worst"), [(1, 0.25, 0.75), (4, 0.04, 0.12), (8, 0.003, 0.01)])
def test_the_field_nears_the_igrf_with_its_degree(degree, typical, worst):
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(-180, 180, 60), rng.uniform(-52, 52, 60), np.full(60, 500e3)])
    theirs = np.array([brahe.igrf_ecef(EPOCH, each, brahe.AngleFormat.DEGREES) for each in places]) * 1e-9
    turned = Rotation.from_rotvec([0, 0, earth.SPIN * 9000])
    inertial = turned.apply([brahe.position_geodetic_to_ecef(each, brahe.AngleFormat.DEGREES) for each in places])
    ours = turned.inv().apply([magnetic_field(each, 9000.0, degree) for each in inertial])
    assert np.linalg.norm(ours - theirs) < typical * np.linalg.norm(theirs)
    assert np.all(np.linalg.norm(ours - theirs, axis=1) < worst * np.linalg.norm(theirs, axis=1))


@pytest.mark.parametrize("place", [(0, -0.3, 0), (0.05, -0.3, -0.03), (0.15, -0.9, 0), (0, -0.15, 0.09)])
def test_a_shadow_is_what_molecules_with_thermal_speeds_give(place):
    rng = np.random.default_rng(0)
    landing = np.take(place, [0, 2]) + rng.uniform(-0.05, 0.05, (400_000, 2))
    passing = landing + rng.normal(0, 721 / 7600, landing.shape) * (-place[1] - 0.1)
    lit = lit_share(np.array([[(0, 0, 0), place]], float), np.array([[[0, 7600.0, 0]]]), 0.1)
    assert lit[0] == pytest.approx([1, np.mean(np.abs(passing).max(axis=1) > 0.05)], abs=3e-3)


def test_a_crowd_shades_and_pulls_as_its_parts_do():
    rng = np.random.default_rng(0)
    group, dipoles = rng.uniform(-0.5, 0.5, (2, 1, 40, 3))
    crowd = np.concatenate([group, group + 10], axis=1)
    wind = np.array([[[0, 7600.0, 300.0]]])
    assert lit_share(crowd, wind, 0.1) == pytest.approx(np.tile(lit_share(group, wind, 0.1), 2))
    for whole, part in zip(steady_wrench(crowd, np.tile(dipoles, (2, 1))), steady_wrench(group, dipoles), strict=True):
        assert whole == pytest.approx(np.tile(part, (2, 1)))


def test_steady_dipoles_pull_twice_as_hard_as_waves_of_the_same_peak():
    r, first, second = np.random.default_rng(0).normal(size=(3, 3)) * 0.3
    g = coupling(r, np.eye(3), np.eye(3), get_task("Swarm").bodies[0].coil, model="dipole")
    on_first = 2 * mean_wrench(g, [[first, [0, 0, 0]]], [[second, [0, 0, 0]]])
    found = np.concatenate(steady_wrench(np.array([[r, 0 * r]]), np.array([[first, second]])), axis=2)[0]
    assert found == pytest.approx(np.array([on_first, [*-on_first[:3], *-(on_first[3:] + np.cross(r, on_first[:3]))]]))


def test_a_lighter_body_falls_behind_by_the_drag_of_the_days_air():
    task = get_task("OrbitKeeping", mismatch=0)
    task = task.replace(
        bodies=(task.bodies[0].replace(mass=0.17), *task.bodies[1:]), scenario=task.scenario.replace(slope=0.0)
    )
    slopes = []
    for air in (None, Air(shading=0.0)):
        env = MagSwarmVectorEnv(task.replace(disturbances=(TrueOrbit(air=air),)), 200)
        env.reset(seed=0)
        slopes.append(View(env).truth().conditions["slope"])
    behind = (slopes[1] - slopes[0])[:, 0, 1] - (slopes[1] - slopes[0])[:, 1, 1]
    speed = np.sqrt(GRAVITY / (EARTH_RADIUS + 500e3)) - 7.29e-5 * (EARTH_RADIUS + 500e3) * np.cos(np.radians(51.7))
    expected = -0.5 * 8.5e-13 * speed**2 * 2.2 * 0.01 * (1 / 0.17 - 1 / 0.34)
    assert [behind.min(), behind.max()] == pytest.approx([1.5 * expected, 0.5 * expected], rel=0.03)


def test_a_body_with_wheels_and_a_steady_dipole_turns_as_it_does_in_inertial_axes():
    task = get_task("OrbitArray", bodies=4, mismatch=0)
    task = task.replace(escape=None, disturbances=(TrueOrbit(eccentricity=0.01),))
    inertia, chief = task.inertia[0], first_state(task.orbit, 0.01)
    torque, dipole = np.array([4e-8, -2e-8, 1e-8]), np.array([1e-4, 2e-4, -1e-4])
    action = np.zeros(task.action_size)
    action[-24:-21], action[-12:-9] = torque / 2e-5, dipole / 0.02
    env = MagSwarmEnv(task)
    env.reset(seed=0)

    def axes(state):
        return brahe.rotation_rtn_to_eci(state)

    def rates(time, state):
        orbit, attitude, spin = state[:6], Rotation.from_quat(state[6:10]), state[10:]
        up = attitude.inv().apply(orbit[:3])
        gradient = 3 * GRAVITY * np.cross(up, inertia @ up) / np.linalg.norm(up) ** 5
        magnetic = np.cross(dipole, attitude.inv().apply(magnetic_field(orbit[:3], time)))
        net = gradient + magnetic - torque - np.cross(spin, inertia @ spin + torque * time)
        turning = np.append(state[9] * spin + np.cross(state[6:9], spin), -state[6:9] @ spin) / 2
        return np.concatenate(
            [orbit[3:], brahe.accel_earth_zonal_gravity(orbit[:3], 2), turning, np.linalg.solve(inertia, net)]
        )

    first = Rotation.from_matrix(axes(chief) @ env.state.rotation[0])
    spin = first.inv().apply(np.cross(chief[:3], chief[3:]) / (chief[:3] @ chief[:3]))
    last = solve_ivp(rates, (0, 150), np.concatenate([chief, first.as_quat(), spin]), rtol=1e-10, atol=1e-12).y[:, -1]
    expected = Rotation.from_matrix(axes(last[:6]).T) * Rotation.from_quat(last[6:10])
    start = Rotation.from_matrix(env.state.rotation[0])
    for _ in range(15):
        env.step(action)
    assert (expected * start.inv()).magnitude() > 0.5
    assert (expected * Rotation.from_matrix(env.state.rotation[0]).inv()).magnitude() < 3e-3


def test_the_observed_field_is_the_one_along_the_orbit_and_a_steady_dipole_costs_its_heat():
    env = MagSwarmEnv("OrbitArray", bodies=4)
    env.reset(seed=0)
    action = np.zeros(env.action_space.shape)
    action[-1] = 0.5
    observation, *_, info = env.step(action)
    expected = frames(env.task.orbit, 0.001, np.array([10.0])).field[0, 0]
    assert env.decode(observation).earth_field == pytest.approx(expected, rel=1e-6)
    assert info["power"] == pytest.approx((0.01 / (300 * np.pi * 0.0375**2)) ** 2 * 8.0)


def test_a_hold_in_the_array_is_what_a_much_finer_one_gives():
    env = MagSwarmVectorEnv("OrbitArray", 2, bodies=4)
    env.reset(seed=0)
    env.step(
        np.random.default_rng(0).uniform(-0.1, 0.1, env.action_space.shape) * (np.arange(env.task.action_size) < 96)
    )
    fine = View(env).path(np.arange(2), 64).states
    for field in ("velocity", "spin"):
        change = fine[field][:, -1] - fine[field][:, 0]
        assert np.abs(View(env).states[field] - fine[field][:, -1]).max() < 1e-3 * np.abs(change).max()


@pytest.mark.parametrize(
    ("name", "parts", "message"),
    [
        ("Docking", [TrueOrbit()], "needs a task with an orbit"),
        ("Swarm", [TrueOrbit(), TrueOrbit()], "only one true orbit"),
        ("Swarm", [TrueOrbit(eccentricity=0.03, air=Air())], "the air is modelled from 400 to 550 km"),
        ("OrbitArray", [], "a steady dipole needs the Earth's field of a true orbit"),
    ],
)
def test_what_the_true_orbit_cannot_model_is_refused(name, parts, message):
    with pytest.raises(ValueError, match=message):
        get_task(name).replace(disturbances=parts)
