"""The ground tasks' option `coil`."""

import gymnasium as gym
import numpy as np
import pytest

from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks import SUITES, save_task
from magswarm_env.tasks.ground import COIL, IRON_COIL, coil_name

EYE = np.eye(3)


@pytest.mark.parametrize("name", [task.id for task in SUITES["classic"] if task.track])
def test_the_option_changes_the_coils_and_nothing_else(name):
    air = get_task(name)
    iron = get_task(name, coil="iron")
    assert get_task(name, coil="air").fingerprint == air.fingerprint != iron.fingerprint
    assert coil_name(air) == "air"
    assert coil_name(iron) == "iron"
    assert iron.replace(bodies=tuple(body.replace(coil=COIL) for body in iron.bodies)) == air


def test_it_goes_with_other_options_through_gymnasium_and_a_file(tmp_path):
    task = gym.make("MagSwarm/Docking-v0", noise=2, coil="iron", delay=1).unwrapped.task
    assert task.noise == 2
    assert task.delay == 1
    assert task.bodies[1].coil == IRON_COIL
    save_task(task, tmp_path / "iron.toml")
    assert get_task(tmp_path / "iron.toml") == task


def test_what_it_refuses():
    for value in ("steel", None, ["iron"]):
        with pytest.raises(ValueError, match=r"unknown coil .*air, iron"):
            get_task("Docking", coil=value)
    with pytest.raises(ValueError, match="unknown option 'coil'"):
        get_task("OrbitKeeping", coil="iron")


def test_the_rod_gives_the_loops_dipole_and_fits_inside_it():
    assert IRON_COIL.dipole_per_amp == pytest.approx(COIL.dipole_per_amp, rel=1e-3)
    assert IRON_COIL.reach == COIL.reach


def test_rods_side_by_side_repel_nearly_as_their_four_poles_do():
    length = 0.12
    apart = 0.18
    poles = 2 * (1 / apart**2 - apart / np.hypot(apart, length) ** 3) / length**2
    assert coupling([apart, 0, 0], EYE, EYE, IRON_COIL)[0, 4] == pytest.approx(poles, rel=0.01)


@pytest.mark.parametrize("apart", [0.16875, 0.2])
def test_a_rod_that_points_at_a_loops_wire_is_a_stack_of_many_loops(apart):
    """Its end is then nearest to the wire, which is hardest on the kernel's few filaments."""
    places, weights = np.polynomial.legendre.leggauss(60)
    r = np.outer(apart + 0.06 * places, EYE[1])
    stack = weights / 2 @ coupling(r, EYE, EYE, Coil(radius=0.01), coil_k=COIL)[:, :3, 1]
    force = coupling(apart * EYE[1], EYE, EYE, IRON_COIL)[:3, 1]
    assert np.linalg.norm(force - stack) < 1e-5 * 3 / apart**4


def test_the_dipole_models_errors_have_opposite_signs_in_air_and_one_sign_with_a_rod():
    def ratios(coil):
        pose = [0.18, 0, 0], EYE, EYE, coil
        return coupling(*pose)[0, [0, 4]] / coupling(*pose, "dipole")[0, [0, 4]]

    assert ratios(COIL) == pytest.approx([0.51, 2.82], abs=0.01)
    assert ratios(IRON_COIL) == pytest.approx([0.51, 0.64], abs=0.01)
