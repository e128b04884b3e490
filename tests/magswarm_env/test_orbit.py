import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.orbit import EARTH_RADIUS, GRAVITY, J2, Orbit

orbits = st.builds(Orbit, altitude=st.floats(2e5, 4e7), inclination=st.floats(0, np.pi))
QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


@given(orbits, st.floats(0, 3))
def test_the_closed_form_is_the_matrix_exponential(orbit, turns):
    units = np.repeat([1, orbit.rates.mean_motion], 3)
    scaled = orbit.matrix * units / units[:, None]
    assert np.allclose(
        orbit.transition(turns * orbit.period) * units / units[:, None], expm(scaled * turns * orbit.period), atol=1e-9
    )


@given(orbits, st.integers(0, 999))
def test_c1_stays_and_c4_drifts_at_its_rate(orbit, seed):
    state, time = (
        np.random.default_rng(seed).normal(size=6) * np.repeat([1, orbit.rates.mean_motion], 3),
        1.3 * orbit.period,
    )
    (c1, c4), later = orbit.parameters(state), orbit.parameters(orbit.transition(time) @ state)
    assert later == pytest.approx((c1, c4 - orbit.rates.drift * c1 * time), abs=1e-9)


def test_without_j2_the_parameters_are_hills():
    orbit = Orbit(altitude=500e3, inclination=np.arccos(-1 / 3) / 2)  # where s is zero
    n = orbit.rates.mean_motion
    assert orbit.parameters([1, 2, 3, 4e-3, 5e-3, 0]) == pytest.approx((2 + 5e-3 / n, 2 - 8e-3 / n))
    assert (orbit.rates.lever, orbit.rates.drift, orbit.period) == pytest.approx((2 / n, 3 * n, 5677), rel=1e-4)


def two_body_plus_j2(orbit, relative, times):
    """The deputy's position (times, 3) in the chief's frame, both flown in full from the ascending node."""

    def gravity(r):
        distance = np.linalg.norm(r, axis=-1, keepdims=True)
        oblate = 1.5 * J2 * (EARTH_RADIUS / distance) ** 2 * (np.array([1, 1, 3]) - 5 * (r[..., 2:] / distance) ** 2)
        return -GRAVITY * r / distance**3 * (1 + oblate)

    def frame(r, v):
        x, z = (u / np.linalg.norm(u, axis=-1, keepdims=True) for u in (r, np.cross(r, v)))
        return np.stack([x, np.cross(z, x), z], axis=-2)

    # J2's short-period terms, so that the mean orbit is circular at the given radius.
    mean, sin, cos = EARTH_RADIUS + orbit.altitude, np.sin(orbit.inclination), np.cos(orbit.inclination)
    wobble = J2 * (EARTH_RADIUS / mean) ** 2 * sin**2 / 4
    r = np.array([mean * (1 + wobble), 0, 0])
    v = mean * orbit.rates.coriolis / 2 * (1 + 2 * wobble) * np.array([0, cos, sin])
    offset = relative[:3] @ frame(r, v)
    start = np.concatenate([r, offset, v, relative[3:] @ frame(r, v) + np.cross(np.cross(r, v) / (r @ r), offset)])

    def rates(_, y):
        return np.concatenate([y[6:], gravity(y[:3]), gravity(y[:3] + y[3:6]) - gravity(y[:3])])

    y = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-10).y.T
    return np.matvec(frame(y[:, :3], y[:, 6:9]), y[:, 3:6])


def model_error(orbit, state):
    times = np.linspace(0, 3 * orbit.period, 200)
    linear = np.matvec(orbit.transition(times), state)[:, :3]
    return np.linalg.norm(linear - two_body_plus_j2(orbit, np.array(state), times), axis=1).max(), np.abs(linear).max()


@pytest.mark.parametrize(("altitude", "degrees"), [(500e3, 51.7), (500e3, 0), (800e3, 98)])
def test_against_two_bodies_with_j2_over_three_orbits(altitude, degrees):
    orbit = Orbit(altitude=altitude, inclination=np.radians(degrees))
    n = orbit.rates.mean_motion
    for state in (
        [0, 0.3, 0, 0, 0, 0],
        [0.01, 0.3, 0.01, 2e-5, 2e-5, 2e-5],
        [0.15, 0, 0.26, 0, -0.3 * n, 0],
        [0, 0, 0.3, 0, 0, 0],
    ):
        error, size = model_error(orbit, state)
        assert error < (1e-4 if degrees == 0 else 0.04) * size


@pytest.mark.parametrize(("neighbour", "millimetres"), [(1, 14.0), (5, 7.7)])
def test_the_documented_error_along_each_edge_of_the_swarm(neighbour, millimetres):
    task = get_task("Swarm")
    states = np.hstack([task.target, [body.target_velocity for body in task.bodies]])
    assert 1e3 * model_error(task.orbit, states[neighbour] - states[0])[0] == pytest.approx(millimetres, abs=0.05)


@pytest.mark.parametrize(("name", "options"), [("OrbitKeeping", {}), ("Swarm", {"bodies": 6})])
def test_left_alone_on_target_the_error_stays_zero(name, options):
    env = MagSwarmEnv(name, **QUIET, **options)
    task = env.task
    env.reset(seed=0, options={"position": task.target, "velocity": task.target_velocity})
    for _ in range(200):
        observation, *_, info = env.step(np.zeros(task.action_size))
    state, (first, second), seen = env.state, task.ends, env.decode(observation)
    expected = np.matvec(expm(task.orbit.matrix * state.time), np.hstack([task.target, task.target_velocity]))
    assert np.allclose(np.hstack([state.position, state.velocity]), expected, atol=1e-11)
    assert info["position_error"] < 1e-10
    assert np.allclose(seen.separation, state.position[second] - state.position[first], atol=1e-5)
    assert np.linalg.norm(seen.separation, axis=1) == pytest.approx(0.3, rel=3e-3)


def test_orbit_keeping_scores_the_centre_and_not_the_motion_about_it():
    env = MagSwarmEnv("OrbitKeeping", **QUIET)
    task, rates = env.task, env.task.orbit.rates
    for change, error in [
        ([0.02, 0, 0.05, 0, -0.02 * rates.coriolis, 0], 0),
        ([0, 0, 0, 0, 1e-5, 0], 1e-5 * rates.lever),
        ([0, 0.02, 0, 0, 0, 0], 0.02),
    ]:
        moved = np.outer([1, 0, 0, 0], change)
        info = env.reset(options={"position": task.target + moved[:, :3], "velocity": moved[:, 3:]})[1]
        assert info["position_error"] == pytest.approx(error, abs=1e-12)


def test_a_body_that_drifts_away_escapes():
    env = MagSwarmEnv("OrbitKeeping", **QUIET)
    env.reset(options={"position": env.task.target, "velocity": np.outer([1, 0, 0, 0], [0, 3e-4, 0])})
    while not (step := env.step(np.zeros(env.task.action_size)))[2]:
        pass
    assert step[4]["reason"] == "escape"


def test_impossible_orbital_tasks():
    task = get_task("OrbitKeeping")
    drifting = (task.bodies[0].model_copy(update={"target_velocity": (0, 1e-4, 0)}), *task.bodies[1:])
    for changes, message in [
        ({"bodies": drifting}, "target drifts"),
        ({"hold": 100}, "hold may be"),
        ({"orbit": None}, "needs an orbit"),
    ]:
        with pytest.raises(ValueError, match=message):
            task.replace(**changes)
