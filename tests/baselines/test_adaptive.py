"""The bank of filters against the faults that the simulator drew, and the filter in a true orbit."""

import numpy as np
import pytest

import baselines
from magswarm_env import get_task
from magswarm_env.tasks.disturbances.true_orbit import Air, TrueOrbit
from magswarm_env.tasks.disturbances.wheel_seizure import WheelSeizure
from magswarm_env.tasks.disturbances.winding_fault import WindingFault
from magswarm_env.tasks.sensors.frozen_range import FrozenRange
from tests.baselines.flying import fly


def drawn(flight, name):
    return next(values for key, values in flight.view.draws().items() if key.endswith(name))


@pytest.mark.parametrize("left", [(0.0, 0.0), pytest.param((0.3, 0.6), marks=pytest.mark.slow)])
def test_it_isolates_the_winding_and_holds_the_pair_under_full_load(left):
    task = get_task("Faults4").replace(disturbances=(WindingFault(time=(310.0, 340.0), left=left),))
    policy = baselines.make("adaptive", task)
    flight = fly(task, policy, lanes=8)
    bank = flight.state.memory.estimator
    winding = drawn(flight, ".winding").astype(int)
    assert bank.chance.argmax(axis=1).tolist() == (1 + winding).tolist()
    gains = bank.filters.parameters[np.arange(8), 1 + winding, policy.estimator.windings[winding]]
    np.testing.assert_allclose(gains, drawn(flight, ".left"), atol=0.08)
    assert flight.scores.max() < 1


@pytest.mark.slow
def test_one_filter_loses_those_episodes():
    task = get_task("Faults4").replace(disturbances=(WindingFault(time=(310.0, 340.0), left=(0, 0)),))
    assert np.median(fly(task, baselines.make("planner", task), lanes=8).scores) > 1


def test_it_raises_no_alarm_while_nothing_has_failed():
    task = get_task("Faults4").replace(disturbances=(WindingFault(time=(399.0, 400.0), left=(0, 0)),))
    assert fly(task, baselines.make("adaptive", task), 8, holds=330).state.memory.estimator.chance[:, 0].min() > 0.5


@pytest.mark.parametrize(
    "fault",
    [
        {"disturbances": (WheelSeizure(time=(100.0, 200.0), axis=0),)},
        {"extra_sensors": (FrozenRange(time=(280.0, 300.0)),)},
    ],
    ids=["wheel", "range"],
)
def test_it_flies_on_with_a_seized_wheel_or_a_frozen_range(fault):
    task = get_task("SpinUp").replace(**fault)
    assert fly(task, baselines.make("adaptive", task), lanes=4).scores.max() < 1


def test_without_faults_the_bank_is_the_kalman_filter():
    task = get_task("Docking")
    policies = (baselines.combine(task, "braking", "joint", estimator=each) for each in ("kalman", "multi-model"))
    np.testing.assert_allclose(*(fly(task, each, 2, holds=40).misses for each in policies), rtol=1e-6)


def test_the_orbits_harmonics_let_the_filter_follow_the_drag():
    task = get_task("OrbitKeeping").replace(disturbances=(TrueOrbit(eccentricity=0.001, air=Air()),))
    assert fly(task, baselines.make("kalman", task, harmonics=3), lanes=1).scores.max() < 0.4
