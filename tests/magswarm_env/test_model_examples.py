"""The examples of docs/model.md do what they claim."""

import re
import runpy
from pathlib import Path

from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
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
