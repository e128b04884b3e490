"""The forecast for a lattice of any size, against the simulator and against Hill's equations."""

import json
import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import baselines
from baselines.rl.adapters import as_pushing
from leaderboards.bounds.body_law import body_law
from leaderboards.bounds.lattice import Modes
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import AgentLayout, get_task

EXAMPLE = f"{Path(__file__).parents[2] / 'examples/swarm_agents.py'}:per_body"
TASK = get_task("Swarm")


class Springs:
    """Alike on every axis [1/s², 1/s]. With `lag`, the spring acts on the last hold's error, which it remembers."""

    def __init__(self, task, spring, damper, lag=False):
        unit = baselines.PerBody(lambda seen: seen, task, actions="edge-wrench")._level.units[0]
        self.gains = spring * task.length_scale / unit, damper * task.speed_scale / unit
        self.entries = [AgentLayout(task).entries(name).ravel() for name in ("position_error", "velocity")]
        self.lag = lag

    def predict(self, observation, state=None, **_):
        error, rate = (observation[:, entries] for entries in self.entries)
        used = state["error"] if self.lag and state else error
        return -self.gains[0] * used - self.gains[1] * rate, {"error": error, "unused": 1 + 0 * error}


def per_body(task, *gains):
    return baselines.PerBody(Springs(task, *gains), task, actions="edge-wrench")


def modes(policy):
    return Modes(body_law(as_pushing(policy, TASK), TASK), TASK)


def simulated(make, side):
    task = get_task("Swarm", bodies=side**2)
    return np.median(scores(task, [each.episode for each in run_episodes(task, make(task), range(3))]))


@pytest.mark.parametrize("eigenvalue", [0.01, 0.1, 0.6])
def test_a_long_mode_follows_hills_equations(eigenvalue):
    spring, damper = 1e-5, 2e-3
    matrix = TASK.orbit.matrix.copy()
    matrix[3:] -= eigenvalue * np.kron([spring, damper], np.eye(3))
    wanted = -np.linalg.eigvals(matrix).real.max()
    assert modes(per_body(TASK, spring, damper)).decay(eigenvalue) == pytest.approx(wanted, rel=0.1)


def test_memory_counts():
    """A spring that is a hold late takes its stiffness times that hold from the damper."""
    late, weaker, plain = (
        modes(per_body(TASK, 1e-4, *more)).decay(0.3) for more in ((4e-3, True), (3e-3, False), (4e-3, False))
    )
    assert late == pytest.approx(weaker, rel=0.1)
    assert late < 0.8 * plain


def test_springs_hold_the_largest_lattice_that_is_forecast_and_lose_a_larger_one(magswarm):
    found = json.loads(magswarm(f"scale --policy {EXAMPLE} --bodies 25 --bodies 49 --json")[1])
    held, lost = found["sizes"]
    make = runpy.run_path(EXAMPLE.rpartition(":")[0])["per_body"]
    assert found["largest"] == 25
    assert held["decay"] > 0 > lost["decay"]
    assert held["score"] == pytest.approx(simulated(make, 5), rel=0.3)
    assert min(lost["score"], simulated(make, 7)) > 10


@pytest.mark.parametrize("name", ["noda-mmh", "distributed", pytest.param("mappo", marks=pytest.mark.slow)])
@pytest.mark.parametrize("side", [4, pytest.param(20, marks=pytest.mark.slow)])
def test_the_forecast_of_a_law_that_scales_is_near_the_simulator(name, side):
    forecast = modes(baselines.make(name, TASK)).forecast(side)
    assert math.isclose(forecast.score, simulated(lambda task: baselines.make(name, task), side), rel_tol=0.4)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--policy zero", "has no law for an edge"),
        ("--policy noda-mmh --bodies 50", "no square number"),
        ("--policy noda-mmh --option bodies=9", "with --bodies"),
    ],
)
def test_what_cannot_be_forecast_is_refused(magswarm, more, message):
    status, _, err = magswarm(f"scale {more}")
    assert status == 2
    assert message in err
