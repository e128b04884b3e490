"""A baseline is one definition and one line in the table."""

import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import baselines
from baselines.policies import catalogue
from baselines.policies.baseline import Baseline
from leaderboards import evaluate
from leaderboards.cli import main
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.tasks import save_task

SHORT = get_task("TrackNear").replace(horizon=6.0)


class Throttled:
    """A baseline's action, times `throttle`."""

    def __init__(self, task, throttle=0.0):
        self.inner = baselines.make("exact-model", task)
        self.throttle = throttle

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        action, state = self.inner.predict(observation, state, episode_start)
        return self.throttle * action, state


THROTTLED = Baseline(
    name="throttled",
    summary="Part of an action",
    build=Throttled,
    supports=lambda task: task.orbit is None,
    needs="the ground",
    options=("throttle",),
    tuning={"throttle": (0.1, 0.2)},
)


HERE = ["--json", "--timeout", "0"]  # no worker could import this file


@pytest.fixture
def added():
    with mock.patch.dict(catalogue._BASELINES), mock.patch.dict(catalogue._SUMMARIES):
        baselines.register(THROTTLED)
        yield


def test_a_new_baseline_is_listed_made_and_refused(added, capsys):
    assert main(["list"]) == 0
    assert "Part of an action" in capsys.readouterr().out
    assert "throttled" in baselines.supported("Docking")
    assert "throttled" not in baselines.supported("Swarm")
    assert baselines.make("throttled", SHORT, throttle=0.5).throttle == 0.5
    assert not catalogue.takes_coil_model("throttled")
    with pytest.raises(ValueError, match="throttled needs the ground, which Swarm"):
        baselines.make("throttled", "Swarm")
    with pytest.raises(ValueError, match="did you mean 'throttle'"):
        baselines.make("throttled", SHORT, trottle=1)


def test_a_new_baseline_is_scored_by_name(added):
    result = evaluate(SHORT, "throttled")
    assert result.policy == "throttled"
    assert result.episodes == evaluate(SHORT, "zero").episodes  # its throttle is shut by default


def test_the_tuner_widens_a_new_baselines_range(added, tmp_path, capsys):
    task = str(save_task(SHORT, tmp_path / "short.toml"))
    assert main(["tune", "--task", task, "--policy", "throttled", "--budget", "236", "--episodes", "59", *HERE]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row["gains"] == {"throttle": 0.8}
    assert row["on_edge"] == ["throttle"]
    assert row["verdict"] == "better"


@pytest.mark.parametrize("name", [name for name in baselines.POLICIES if catalogue.find(name).tuning])
def test_every_tuned_keyword_changes_the_actions(name):
    baseline = catalogue.find(name)
    others = {"drift-consensus": "TriangleNormalized", "adaptive": "Degraded", "distributed": "Swarm"}
    task = get_task(others[name], **{"bodies": 4} if name == "distributed" else {}) if name in others else SHORT
    env = MagSwarmEnv(task.replace(horizon=320 * task.hold))
    for keyword, values in baseline.tuning.items():
        assert list(values) == sorted(values)
        actions = []
        for value in (values[0], values[-1]):
            policy = baselines.make(name, task, **{keyword: value})
            observation, state = env.reset(seed=0)[0], None
            for _ in range(200 if keyword == "forgetting" else 30):  # how fast a filter forgets takes long to show
                action, state = policy.predict(observation, state)
                observation, *_ = env.step(action)
            actions.append(action)
        assert not np.array_equal(*actions), keyword
        with pytest.raises(ValueError, match=f"{keyword} must be"):
            baselines.make(name, task, **{keyword: -1})


def test_the_table_loads_no_kernel_and_no_solver():
    code = """
import sys, baselines
from baselines.policies.catalogue import takes_coil_model
print(len(baselines.supported("Docking")) > 0, takes_coil_model("noda-mmh"), takes_coil_model("mine.py"))
print(sorted({"numba", "cvxpy", "torch", "scipy"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "True True False\n[]\n", done.stderr
