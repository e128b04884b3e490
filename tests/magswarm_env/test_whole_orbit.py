"""What Array adds to the true orbit, against brahe, a count of rays, and plain formulas."""

import brahe
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.physics import earth
from magswarm_env.physics.neighbour_effects import SUN_BLUR, lit_share
from magswarm_env.physics.orbit import EARTH_RADIUS
from magswarm_env.physics.reference_orbit import _path, frames
from magswarm_env.tasks.disturbances.pressures import Air, Sunlight
from magswarm_env.tasks.disturbances.true_orbit import TrueOrbit
from magswarm_env.view import View

SMALL = get_task("OrbitArray", bodies=4)
brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())


def first_hold(lanes=50, **fields):
    """The env at its start under a true orbit with those fields, and what acts in its first hold."""
    env = MagSwarmVectorEnv(SMALL.replace(disturbances=(TrueOrbit(**fields),)), lanes)
    env.reset(seed=0)
    return env, View(env).truth().conditions


@pytest.mark.parametrize("month", [1, 4, 7, 10])
def test_sunlight_and_eclipses_are_brahes(month):
    sun = brahe.sun_position(brahe.Epoch.from_date(2020, month, 5, brahe.TimeSystem.UTC))
    times = np.linspace(0, SMALL.orbit.period, 300)
    frame = frames(SMALL.orbit, 0.0, times)
    hidden = {
        "bulge": np.full((300, 1), np.arctan2(sun[1], sun[0]) + np.radians(30)),
        "reflectivity": np.ones((300, 1)),
    }
    ours = Sunlight().force(frame, times, np.zeros((300, 1, 3)), hidden) / 0.34
    places = [_path(SMALL.orbit, 0.0).state(time)[:3] for time in times]
    lit = np.array([brahe.eclipse_conical(place, sun) for place in places])
    full = np.array([brahe.accel_solar_radiation_pressure(place, sun, 0.34, 1.3, 0.01, 4.56e-6) for place in places])
    theirs = frame.from_inertial((full * lit[:, None])[:, None])
    wrong = np.linalg.norm(ours - theirs, axis=2)[:, 0] > 0.05 * np.linalg.norm(
        full, axis=1
    )  # the year's swing is 3.4%
    assert wrong.sum() <= 2  # at the shadow's edges
    assert 0.6 < lit.mean() < 1


def test_the_frame_turns_inertial_vectors_as_the_path_does():
    times = np.array([0.0, 900.0, 4000.0])
    frame = frames(SMALL.orbit, 0.001, times)
    places = np.array([_path(SMALL.orbit, 0.001).state(time)[:3] for time in times])
    assert frame.from_inertial(places[:, None]) == pytest.approx(frame.position, abs=1e-6)
    assert np.linalg.norm(places, axis=1) == pytest.approx(EARTH_RADIUS + 500e3, rel=3e-3)


@pytest.mark.parametrize("place", [(0.3, 0, 0), (0.3, 0.04, -0.07), (1.5, 0.1, 0), (0.3, 0.11, 0)])
def test_a_shadow_in_sunlight_is_what_rays_from_the_suns_disc_give(place):
    rng = np.random.default_rng(0)
    landing = np.array(place[1:]) + rng.uniform(-0.05, 0.05, (400_000, 2))
    angle, reach = rng.uniform(0, 2 * np.pi, len(landing)), 0.00465 * np.sqrt(rng.random(len(landing)))
    passing = landing + (reach * np.array([np.cos(angle), np.sin(angle)])).T * (place[0] - 0.1)
    lit = lit_share(np.array([[(0, 0, 0), place]], float), np.array([[[-1.0, 0, 0]]]), 0.1, SUN_BLUR)
    assert lit[0] == pytest.approx([1, np.mean(np.abs(passing).max(axis=1) > 0.05)], abs=3e-3)


def test_a_crowd_misses_no_shadow_in_sunlight():
    group = np.random.default_rng(0).uniform(-1, 1, (1, 60, 3)) * [1.2, 0.3, 0.3]
    sun = np.array([[[1.0, 0.1, -0.05]]])
    alone = lit_share(group, sun, 0.1, SUN_BLUR)
    assert lit_share(np.concatenate([group, group + 10], axis=1), sun, 0.1, SUN_BLUR) == pytest.approx(
        np.tile(alone, 2)
    )
    assert (alone < 0.9).sum() > 15


def test_a_storm_thickens_the_air_within_ten_minutes_of_a_time_that_is_drawn():
    times = np.array([0.0, 2000.0, 2300.0, 2600.0, 9000.0])
    frame = frames(SMALL.orbit, 0.0, times)
    hidden = {"bulge": np.ones((5, 1)), "solar_flux": np.full((5, 1), 150.0), "storm_time": np.full((5, 1), 2000.0)}
    rise = Air(storm=1.7).density(frame, times, hidden) / Air().density(frame, times, hidden)
    assert rise.ravel() == pytest.approx([1, 1, 1.35, 1.7, 1.7])
    onsets = first_hold(air=Air(storm=1.7))[0]._simulator.draws[0]["storm_time"][:, 0] / SMALL.horizon
    assert 0 < onsets.min() < 0.1 < 0.9 < onsets.max() < 1


def test_the_air_turns_a_body_as_its_drag_on_a_lever_does():
    air = Air(shading=0.0)
    _, plain = first_hold(air=air)
    env, offset = first_hold(air=air, pressure_offset=0.005)
    draws = env._simulator.draws[0]
    frame = frames(SMALL.orbit, 0.0, np.full(50, 5.0))
    speed = np.linalg.norm(frame.airspeed, axis=2, keepdims=True)
    drag = -0.5 * air.density(frame, np.zeros(50), draws)[..., None] * 2.2 * 0.01 * speed * frame.airspeed
    levers = np.matvec(env.state.rotation, draws["pressure_offset"])
    assert offset["torque"] - plain["torque"] == pytest.approx(np.cross(levers, drag), abs=1e-15)
    assert 0.0045 < np.abs(draws["pressure_offset"]).max() < 0.005
    assert 1e-9 < np.abs(offset["torque"] - plain["torque"]).max() < 1e-8


def test_a_residual_dipole_turns_a_body_in_brahes_field():
    _, plain = first_hold(field_degree=8)
    env, magnetic = first_hold(field_degree=8, residual_dipole=0.002)
    place = Rotation.from_rotvec([0, 0, -5 * earth.SPIN]).apply(_path(SMALL.orbit, 0.0).state(5.0)[:3])
    geodetic = brahe.position_ecef_to_geodetic(place, brahe.AngleFormat.DEGREES)
    fixed = brahe.igrf_ecef(
        brahe.Epoch.from_date(2020, 1, 1, brahe.TimeSystem.UTC), geodetic, brahe.AngleFormat.DEGREES
    )
    field = frames(SMALL.orbit, 0.0, np.array([5.0])).from_inertial(1e-9 * fixed)
    expected = np.cross(np.matvec(env.state.rotation, env._simulator.draws[0]["residual_dipole"]), field)
    assert np.linalg.norm(magnetic["torque"] - plain["torque"] - expected) < 0.01 * np.linalg.norm(expected)


def test_array_has_every_effect_and_orbit_array_none():
    new = ("field_degree", "sunlight", "pressure_offset", "residual_dipole")
    ours, released = (get_task(name).true_orbit.model_dump(exclude_defaults=True) for name in ("Array16", "OrbitArray"))
    assert ours.keys() - released.keys() == set(new)
    assert ours["air"].keys() - released["air"].keys() == {"storm"}


@pytest.mark.parametrize(
    ("name", "fields", "message"),
    [("Swarm", {"residual_dipole": 0.01}, "bodies that turn"), ("OrbitArray", {"pressure_offset": 0.01}, "needs air")],
)
def test_an_effect_with_nothing_to_act_on_is_refused(name, fields, message):
    with pytest.raises(ValueError, match=message):
        get_task(name).replace(disturbances=(TrueOrbit(**fields),))
