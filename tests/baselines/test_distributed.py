"""The controller of one body of a lattice, against the simulator's true forces and attitudes."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import baselines
from baselines.allocation.noda import shipped_noda
from baselines.coil_model.protocol import coil_model
from baselines.control.neighbourhood.body import LatticeBody
from baselines.control.neighbourhood.filter import Track
from baselines.control.neighbourhood.pairs import PairGrouping
from baselines.control.neighbourhood.pointing import Pointing
from baselines.control.neighbourhood.stars import StarGrouping, grid_of
from baselines.control.readings import OwnReadings
from baselines.control.tuning import SpringGains
from baselines.policies.edgewise import per_body
from magswarm_env import AgentLayout, MagSwarmEnv, get_task
from magswarm_env.tasks.space import INERTIA
from tests.baselines.flying import fly


class Steady:
    """Every edge pushes its bodies apart, and a little sideways."""

    def push(self, track, separation, last):
        return 1e-6 * separation + [1e-7, 0, 0]


def grouping(kind, task):
    if kind == "stars":
        return StarGrouping(task, grid_of(task), coil_model("exact"))
    return PairGrouping(task, shipped_noda(), coil_model("exact"))


def steady_flight(kind, holds):
    task = get_task("Swarm", bodies=9, mismatch=0, disturbance=0)
    return fly(task, per_body(task, LatticeBody(task, Steady(), grouping(kind, task), 0.25)), 1, holds)


@pytest.mark.parametrize(("kind", "within"), [("pairs", 0.12), ("stars", 0.3)])
def test_both_ends_drive_amplitudes_that_give_the_forces_which_they_tell(kind, within):
    before, after = (steady_flight(kind, holds) for holds in (11, 12))
    task = get_task("Swarm", bodies=9)
    start, end = (
        np.hstack([each.view.states[0]["position"], each.view.states[0]["velocity"]]) for each in (before, after)
    )
    true = (end - start @ task.orbit.transition(task.hold).T)[:, 3:] / task.hold
    told = after.state.together.sent[:, :3] * task.position_tolerance / task.hold**2
    assert np.linalg.norm(true) > 1e-6
    assert np.linalg.norm(told - true) < within * np.linalg.norm(true)


def test_a_body_recovers_its_raw_readings_from_its_estimates():
    task = get_task("Array16")
    env, layout = MagSwarmEnv(task, observe="raw"), AgentLayout(task, "raw")
    shown = [env.reset(seed=0)[0], *(env.step(np.zeros(task.action_size))[0] for _ in range(2))]
    rows = map(layout.observations, shown[1:])
    before, seen = ({name: each[:, layout.entries(name)] for name in layout.quantities} for each in rows)
    gained = [(seen[q] - before[q]).reshape(16, -1, 3) for q in ("velocity", "angular_velocity")]
    ranges, marker = OwnReadings(task)(seen, np.hstack(gained))
    np.testing.assert_allclose(ranges, seen["range_error"] * task.length_scale, atol=1e-7)
    np.testing.assert_allclose(marker, seen["marker_error"], atol=2e-4)


def test_stars_take_less_power_than_pairs():
    stars, pairs = (steady_flight(kind, 20).power[-1].sum() for kind in ("stars", "pairs"))
    assert stars < 0.85 * pairs


def test_the_bodies_count_their_places():
    task = get_task("Array36")
    sent = fly(task, baselines.make("distributed", task), 1, holds=4).state.together.sent
    assert sorted(map(tuple, 16 * sent[:, 8:10])) == [(column, row) for column in range(1, 7) for row in range(1, 7)]


def test_only_a_full_rectangle_is_a_grid():
    assert sorted(grid_of(get_task("Swarm", bodies=12)).counts) == [3, 4]
    assert grid_of(get_task("Swarm", bodies=11)) is None


@pytest.mark.parametrize("options", [{}, {"message_loss": 0.1}])
def test_it_holds_the_array_also_when_messages_are_lost(options):
    task = get_task("Array16", **options)
    assert fly(task, baselines.make("distributed", task), 2, holds=160).scores.max() < 1


def test_it_deploys_a_lattice_that_is_no_rectangle():
    task = get_task("OrbitArray", bodies=7)
    misses = fly(task, baselines.make("distributed", task), 1, holds=120).misses
    assert misses[0] > 9
    assert misses[-20:].max() < 0.5


@pytest.mark.parametrize("fullness", [0.0, 0.4, 0.6, 0.8])
def test_pointing_holds_a_body_that_nutates(fullness):
    inertia, stored = np.array(INERTIA), fullness * 2e-4 * np.array([[1.0, -0.8, 0.9]])
    pointing = Pointing(inertia, 10.0)
    nutation = pointing.nutation(stored, np.eye(3)[None])
    motion = np.array([0.05, -0.03, 0.02, 0, 0, 0])
    track = Track(motion[None, :3], np.zeros((1, 3)), np.zeros((1, 3)))

    def euler(_, now, command):
        return np.append(now[3:], command + 1e-4 - np.cross(now[3:], stored[0]) / inertia)

    for _ in range(60):
        command = pointing.command(track, nutation)
        motion = solve_ivp(euler, (0, 10), motion, args=(command[0],), rtol=1e-6, atol=1e-9).y[:, -1]
        track = pointing.estimate(track, command, nutation, motion[None, :3])
    assert np.abs(motion[:3]).max() < 1e-3


@pytest.mark.parametrize(("width", "stable"), [(4, True), (32, True), (50, True), (60, False)])
def test_the_springs_hold_the_longest_mode_up_to_the_stated_size(width, stable):
    task, gains = get_task("Array16"), SpringGains()
    longest = 2 - 2 * np.cos(np.pi / width)
    feedback = np.kron([gains.spring / task.hold**2, gains.damper / task.hold], np.eye(3)) / (1 - gains.carry)
    loop = task.orbit.matrix - longest * np.vstack([np.zeros((3, 6)), feedback])
    assert (np.linalg.eigvals(loop).real.max() < 0) == stable


def test_what_one_body_cannot_fly_is_refused():
    for task in ("Swap", "OrbitKeeping", get_task("Swarm", delay=1)):
        with pytest.raises(ValueError, match="distributed needs a lattice of like bodies"):
            baselines.make("distributed", task)
