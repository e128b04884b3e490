"""`magswarm falsify` finds a planted failure, and its case replays."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest

from leaderboards import evaluate
from leaderboards.entries.sources import Source
from leaderboards.run.falsify import falsify_job
from leaderboards.run.pools import InProcess
from leaderboards.run.rows import Row
from leaderboards.run.runner import run_job
from leaderboards.run.worker_cache import WorkerCache
from magswarm_env import MagSwarmVectorEnv, get_task

TASK = get_task("Docking").replace(horizon=1.5, position_tolerance=1.0, noise=0.1)


class Planted:
    """It spins a body the harder the nearer its start is to one point, and fails at that point."""

    centre = np.array([1.07, -0.3])  # the observed position error and angle

    def __init__(self, radius):
        self.radius = radius

    @classmethod
    def distance(cls, observation):
        return np.linalg.norm((observation[..., [0, 2]] - cls.centre) / [0.2, 0.7], axis=-1, keepdims=True)

    def predict(self, observation, state=None, **_):
        distance = self.distance(observation) if state is None else state
        strength = np.where(distance < self.radius, np.nan, np.exp(-distance / 0.3))
        return strength * np.array([0, 1, 0, 0, 1, 0, 0, 0]), distance


@pytest.fixture(scope="module")
def planted():
    """Its radius holds one start in 10,000: the starts are uniform on a square of side 2."""
    policy = Planted(np.sqrt(4e-4 / np.pi))
    starts = MagSwarmVectorEnv(TASK, 20_000).reset(seed=0)[0]
    assert np.mean(Planted.distance(starts) < 10 * policy.radius) == pytest.approx(0.01, rel=0.2)
    return policy


def search(policy, seed, episodes=2000):
    with contextlib.closing(InProcess(WorkerCache(policy))) as pool:
        return run_job(falsify_job(Row(Source.of_object(policy), TASK, [0]), episodes, seed), pool)


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_a_failure_that_one_episode_in_ten_thousand_has(planted, seed):
    case = search(planted, seed)
    assert case.score is None
    assert case.episode.ending == "policy_fault"
    assert case.searched <= 2000
    assert Planted.distance(MagSwarmVectorEnv(TASK, 1).reset(seed=case.episode.seed)[0]) < planted.radius


def test_a_case_is_worse_than_a_sample_and_replays(magswarm):
    found = json.loads(magswarm("falsify --task brief.toml --policy zero --episodes 200 --json")[1])
    sample = evaluate("brief.toml", "zero", 200)
    assert found["episodes"] == 200
    assert found["score"] > max(e.position_error for e in sample.episodes) / 2e-3
    status, out, _ = magswarm(f"run --case {found['case']}")
    assert (status, f"seed {found['seed']}" in out, "this replays it" in out, Path("run.png").exists()) == (
        0,
        *[True] * 3,
    )
    assert "is another outcome" in magswarm(f"run --case {found['case']} --policy random")[1]
    assert "worst: 1 episodes replay" in magswarm("verify results --task brief.toml --policy zero")[1]
    sample.save("results"), evaluate("brief.toml", "random").save("results")
    magswarm("board results")
    assert Path("board/tables/leaderboard.csv").read_text().count(str(found["score"])) == 1


def test_a_case_runs_only_the_code_that_it_was_found_with(magswarm):
    Path("p.py").write_text("def act(observation):\n    return [0] * 8\n")
    case = json.loads(magswarm("falsify --task brief.toml --policy p.py:act --episodes 10 --json --timeout 0")[1])[
        "case"
    ]
    assert "this replays it" in magswarm(f"run --case {case}")[1]
    Path("p.py").write_text("open('sprung', 'w').close()")
    status, _, err = magswarm(f"run --case {case}")
    assert status == 2
    assert "name a --policy" in err
    assert not Path("sprung").exists()
