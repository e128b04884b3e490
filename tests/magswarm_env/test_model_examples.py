"""The examples of docs/model.md and docs/differentiable.md do what they claim."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import baselines
from leaderboards.results.episode import scores
from leaderboards.run.episodes import Keep, run_episodes
from leaderboards.run.trace import trace_of, write_trace
from magswarm_env import get_task

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_short_lqg_controller_solves_track_near():
    path = EXAMPLES / "lqg.py"
    assert len(path.read_text("utf-8").splitlines()) < 60
    task = get_task("TrackNear")
    outcomes = run_episodes(task, runpy.run_path(str(path))["LQG"](task), range(59))
    assert scores(task, [outcome.episode for outcome in outcomes]).max() < 0.5


def test_the_optimised_trajectory_ends_within_the_tolerances(capsys):
    runpy.run_path(str(EXAMPLES / "optimise_trajectory.py"))["main"](30)
    start, end = re.findall(r"([\d.]+) mm and ([\d.]+)°", capsys.readouterr().out)
    assert min(map(float, start)) > 10
    assert max(map(float, end)) < 2


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")  # inside torch's own forward mode
@pytest.mark.slow
def test_the_fit_finds_the_masses_and_gains_of_a_trace(tmp_path, capsys):
    trace = tmp_path / "trace.csv"
    task = get_task("Formation6DoF").replace(horizon=201.0)
    (outcome,) = run_episodes(task, baselines.make("noda-mmh", task), [0], Keep(history=True, trace=True))
    write_trace(trace, trace_of(task, 0, outcome.history))
    runpy.run_path(str(EXAMPLES / "fit_trace.py"))["main"](trace)
    figures = np.array(re.findall(r"\d\.\d*", capsys.readouterr().out), float).reshape(3, 8)
    found, true = figures[:, [0, 2, 3, 4]], figures[:, [1, 5, 6, 7]]
    assert found == pytest.approx(true, rel=2e-3)
    assert np.abs(true[:, 1:] - 1).max() > 0.01


@pytest.mark.slow
def test_a_policy_trained_by_gradients_is_certified_on_docking():
    printed = subprocess.check_output([sys.executable, EXAMPLES / "train_by_gradients.py"], text=True)
    assert float(printed.split()[-1]) <= 1
