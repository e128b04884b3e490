"""Each constraint of `mpc` binds: the truth keeps to it, and would not without it."""

from typing import NamedTuple
from unittest import mock

import daqp
import numpy as np
import pytest

import baselines
from baselines.control.actuators import Actuators
from baselines.seeds import FIRST_VALIDATION_SEED
from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.view import View

LANES = 4


class Run(NamedTuple):
    distances: np.ndarray  # (holds, lanes) between the two bodies
    errors: np.ndarray  # (holds, lanes)
    energy: np.ndarray  # (lanes,)
    state: object


def run(task, holds, name="mpc", **options):
    env = MagSwarmVectorEnv(task, LANES)
    policy = baselines.make(name, task, **options)
    observation, _ = env.reset(seed=FIRST_VALIDATION_SEED)
    state = None
    distances = []
    errors = []
    energy = np.zeros(LANES)
    for _ in range(holds):
        action, state = policy.predict(observation, state)
        observation, _, failed, _, info = env.step(action)
        position = View(env).states["position"]
        distances.append(np.linalg.norm(position[:, 1] - position[:, 0], axis=1))
        errors.append(info["position_error"])
        energy += info["power"] * task.hold
        if failed.any():
            break
    return Run(np.array(distances), np.array(errors), energy, state)


class Told:
    """An estimator that gives one error and one rate along the track."""

    def __init__(self, error, rate):
        self.error = np.array([[[error, 0.0, 0.0]]])
        self.rate = np.array([[[rate, 0.0, 0.0]]])

    def estimate(self, sensed, memory):
        return baselines.Belief(sensed.estimate._replace(position_error=self.error, velocity=self.rate)), None


class Recorder:
    """An allocator that keeps the command as its memory."""

    def allocate(self, situation, command, memory):
        return baselines.Actuation(np.zeros((1, situation.model.task.action_size))), command


def planned(task, error, rate, authority):
    policy = baselines.combine(task, "mpc", Recorder(), estimator=Told(error, rate))
    with mock.patch.object(Actuators, "authority", return_value=np.array([[authority]])):
        return policy.predict(np.zeros(4))[1].memory.allocator.acceleration.item()


def test_the_authority_bounds_the_push_and_makes_it_brake_early():
    task = get_task("TrackFar")
    assert planned(task, 0.1, 0.0, 4e-4) == pytest.approx(-4e-4)
    assert planned(task, 0.1, 0.0, 8e-4) == pytest.approx(-8e-4)
    # At 6 mm/s it needs 75 mm to stop with the lesser authority, and under 1 mm with the greater.
    assert planned(task, 0.06, -6e-3, 4e-4) == pytest.approx(4e-4)
    assert planned(task, 0.06, -6e-3, 4e-2) < 0


def test_near_the_target_it_is_the_regulator_that_its_cost_stands_for():
    task = get_task("TrackFar")
    rate = 0.7 * task.sensors.position_bandwidth
    assert planned(task, 1e-5, 0.0, 4e-4) == pytest.approx(-(rate**2) * 1e-5, rel=0.2)
    assert planned(task, 0.0, 1e-5, 4e-4) == pytest.approx(-2 * rate * 1e-5, rel=0.2)


def test_a_keep_out_zone_holds_it_off_a_target_inside():
    result = run(get_task("TrackNear"), 200, keep_out=0.23)
    assert result.distances.min() > 0.23 - 1.5e-3
    assert result.distances[-1] == pytest.approx(0.23, abs=1.5e-3)
    assert not result.state.failed_solves.any()


def test_it_goes_round_a_body_that_the_straight_way_hits():
    task = get_task("Docking", disturbance=0.2)
    port, chaser = task.bodies
    port = port.model_copy(update={"turns": "", "attitude_spread": 0.0})
    moved = {"slides": "xy", "start": (0.22, 0.08, 0.0), "target": (-0.22, 0.08, 0.0), "start_spread": 0.005}
    task = task.replace(bodies=(port, chaser.model_copy(update=moved)), track=None)
    contact = 2 * port.hull
    assert run(task, 300, "kalman").distances.min() < contact
    result = run(task, 300)
    assert 1.08 * contact < result.distances.min() < 1.15 * contact
    assert result.errors[-1].max() < task.position_tolerance


def test_a_budget_is_kept_and_the_target_still_reached():
    task = get_task("TrackNear", disturbance=0.1)
    free = run(task, task.steps)
    budget = 0.4 * free.energy.min()
    result = run(task, task.steps, energy=budget)
    assert np.all(result.energy <= budget)
    assert result.errors[-20:].max() < task.position_tolerance
    assert not result.state.failed_solves.any()


def test_a_budget_that_is_too_small_is_kept_all_the_same():
    result = run(get_task("TrackNear", disturbance=0.1), 100, energy=0.01)
    assert np.all(result.energy <= 0.01)


@pytest.mark.parametrize("answer", [(0.0, -1), (np.nan, 1)], ids=["refusal", "not a number"])
def test_a_failed_solve_stops_the_bodies_and_is_counted(answer, monkeypatch):
    value, flag = answer
    solve = daqp.solve
    calls = []

    def failing(hessian, *args, **settings):
        calls.append(None)
        if len(calls) <= 15 * LANES:
            return solve(hessian, *args, **settings)
        return np.full(len(hessian), value), 0.0, flag, {}

    monkeypatch.setattr(daqp, "solve", failing)
    result = run(get_task("TrackNear", disturbance=0.3), 100)
    assert result.state.failed_solves.sum() == len(calls) - 15 * LANES > 0
    assert np.all(result.distances[15] < result.distances[0] - 0.005)
    assert result.distances.min() > 0.195
    assert np.abs(result.distances[-1] - result.distances[-10]).max() < 1e-3


@pytest.mark.parametrize("option", ["keep_out", "energy"])
@pytest.mark.parametrize("value", [0, -1.0, np.nan, "much"])
def test_bad_options(option, value):
    with pytest.raises(ValueError, match=option):
        baselines.make("mpc", "TrackNear", **{option: value})
