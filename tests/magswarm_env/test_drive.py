import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling, mean_wrench, peak_load, power, ripple, ripple_supremum

COIL = Coil(radius=0.075)
PHASE = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


def setting(seed, carriers):
    rng = np.random.default_rng(seed)
    g = coupling([0.2, 0.05, 0], *Rotation.random(2, rng=rng).as_matrix(), COIL)
    return g, *rng.normal(0, 4, (2, carriers, 2, 3))


def waveform(amplitudes):
    angle = np.outer(PHASE, np.arange(1, len(amplitudes) + 1))
    return np.sin(angle) @ amplitudes[:, 0] + np.cos(angle) @ amplitudes[:, 1]


def wrench_over_a_period(g, j, k):
    return 1e-7 * (waveform(k)[:, :, None] * waveform(j)[:, None]).reshape(-1, 9) @ g.T


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_mean_and_power_are_time_averages(seed, carriers):
    g, j, k = setting(seed, carriers)
    assert mean_wrench(g, j, k) == pytest.approx(wrench_over_a_period(g, j, k).mean(axis=0), abs=1e-14)
    current = waveform(j) / (120 * np.pi * 0.075**2)
    assert power(j, COIL) == pytest.approx(np.mean(2.0 * np.sum(current**2, axis=1)))
    assert np.all(np.abs(waveform(j)).max(axis=0) <= 12.5 * peak_load(j, COIL))


@given(st.integers(0, 10**6))
def test_ripple_and_its_supremum(seed):
    g, j, k = setting(seed, 1)
    swing, (xy,) = wrench_over_a_period(g, j, k) - mean_wrench(g, j, k), ripple(g, j, k)
    assert np.allclose(swing, np.column_stack([np.cos(2 * PHASE), np.sin(2 * PHASE)]) @ xy.T, atol=1e-14)
    assert ripple_supremum(xy[:3]) == pytest.approx(np.linalg.norm(swing[:, :3], axis=1).max(), rel=1e-5)
    watts = power(j, COIL) + power(k, COIL)
    assert ripple_supremum(xy) <= 0.5e-7 * np.linalg.norm(g, 2) * watts / COIL.power_weight[0]


def test_an_iron_core_multiplies_the_dipole_and_saves_power():
    iron = Coil(radius=0.075, permeability=(1, 5000, 1), demagnetisation=0.1)
    gain = 5000 / (1 + 0.1 * 4999) + 0.1 * 4999 / (1 + 0.1 * 4999)
    assert iron.dipole_per_amp / COIL.dipole_per_amp == pytest.approx([1, gain, 1])
    assert power([[[0, 5, 0], [0, 0, 0]]], iron) == pytest.approx(power([[[5, 0, 0], [0, 0, 0]]], iron) / gain**2)


def velocity_after(task, action, steps=1, **options):
    env = gym.make(task.id, task=task, **QUIET, **options).unwrapped
    env.reset(seed=0)
    for _ in range(steps):
        env.step(np.ravel(action))
    return env.state.velocity[1, 0]


def test_resolved_tends_to_averaged_as_the_carrier_rises():
    task, action = get_task("TrackNear"), [0.5, 0.2, 0.6, -0.1, 0.7, 0.3, 0.4, 0.2]
    averaged = velocity_after(task, action, fidelity="averaged")
    gaps = [
        abs(velocity_after(task.replace(carriers=(8 * np.pi * n,)), action) / averaged - 1) for n in (1, 9, 81, 729)
    ]
    assert gaps[0] > 0.1
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(9, rel=0.1)


def test_the_papers_hold_leaves_21_percent_of_the_ripple():
    sine_and_cosine, both_sine = [1, 0, 0, 0, 0, 0, 1, 0], [1, 0, 0, 0, 1, 0, 0, 0]
    task = get_task("TrackFar")
    assert velocity_after(task, sine_and_cosine) / velocity_after(task, both_sine) == pytest.approx(0.2122, rel=1e-3)


def test_bodies_on_different_carriers_exert_no_mean_force():
    task = get_task("TrackFar").replace(carriers=(8 * np.pi, 16 * np.pi))
    together, apart = np.zeros((2, *task.action_shape))
    together[:, 0, 0, 0] = apart[0, 0, 0, 0] = apart[1, 1, 0, 0] = 1
    assert velocity_after(task, apart, fidelity="averaged") == 0
    assert abs(velocity_after(task, apart, 4)) < 1e-4 * abs(velocity_after(task, together, 4))  # three periods
    assert abs(velocity_after(task, apart) / velocity_after(task, together)) == pytest.approx(0.283, rel=2e-3)


@pytest.mark.parametrize("excess", [1, 3, 1e300])
def test_a_coil_past_its_peak_is_scaled_back(excess):
    env = gym.make("MagSwarm/Triangle-v0")
    action = np.zeros(env.unwrapped.task.action_shape)
    action[1, :, :, 0] = np.multiply([[0.6, 0.8], [1.0, 0.0]], excess)  # sums to twice the peak, or more
    action[1, 0, 0, 1] = 0.5
    env.reset(seed=0)
    expected = power(12.5 * np.array([[[0.3, 0.5, 0], [0.4, 0, 0]], [[0.5, 0, 0], [0, 0, 0]]]), COIL)
    assert env.step(action.ravel())[4]["power"] == pytest.approx(expected)
