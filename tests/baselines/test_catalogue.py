"""A baseline is one definition and one line in the table."""

import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import baselines
from baselines.policies import catalogue
from baselines.policies.baseline import Baseline
from leaderboards import evaluate, tuning
from leaderboards.cli import main
from leaderboards.metrics.kinds import Kind
from magswarm_env import ObservationLayout, get_task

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
    tuning={"throttle": (0.0, 1.0)},
)


@pytest.fixture
def added():
    with mock.patch.dict(catalogue._BASELINES), mock.patch.dict(catalogue._SUMMARIES):
        catalogue._add(THROTTLED)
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
    with pytest.raises(ValueError, match="already"):
        catalogue._add(THROTTLED)


def test_a_new_baseline_is_scored_by_name(added):
    result = evaluate(SHORT, "throttled")
    assert result.policy == "throttled"
    assert result.episodes == evaluate(SHORT, "zero").episodes  # its throttle is shut by default


def test_the_tuner_searches_a_new_baselines_ranges(added):
    candidates = tuning.search(["throttled"], [SHORT, get_task("Swarm")])
    assert [each.setting for each in candidates] == [{"throttle": 0.0}, {"throttle": 1.0}]
    winner = tuning.best(candidates, Kind.POSITION)
    assert winner.setting == {"throttle": 1.0}
    unthrottled = evaluate(SHORT, "exact-model", seed=tuning.SEEDS[0])
    assert winner.bounds[Kind.POSITION] == pytest.approx(unthrottled.summary()["worst_position_error"])


@pytest.mark.parametrize(
    ("names", "task", "message"),
    [
        (["zero"], "TrackNear", "nothing to tune"),
        (["exact-model", "throttled"], "TrackNear", "different tuning ranges"),
        (["throttled"], "Swarm", "none of these tasks"),
    ],
)
def test_the_tuner_refuses_a_search_without_meaning(added, names, task, message):
    with pytest.raises(ValueError, match=message):
        tuning.search(names, [get_task(task)])


@pytest.mark.parametrize("name", [name for name in baselines.POLICIES if catalogue.find(name).tuning])
def test_every_tuned_keyword_changes_the_actions(name):
    baseline = catalogue.find(name)
    observation = np.full(len(ObservationLayout(SHORT).names), 0.001)
    for keyword, values in baseline.tuning.items():
        assert list(values) == sorted(values)
        actions = []
        for value in (values[0], values[-1]):
            policy = baseline.build(SHORT, **{keyword: value})
            _, state = policy.predict(observation)
            actions.append(policy.predict(observation, state)[0])
        assert not np.array_equal(*actions)


def test_the_table_loads_no_kernel_and_no_solver():
    code = """
import sys, baselines
from baselines.policies.catalogue import takes_coil_model
print(len(baselines.supported("Docking")) > 0, takes_coil_model("noda-mmh"), takes_coil_model("mine.py"))
print(sorted({"numba", "cvxpy", "torch", "scipy"} & set(sys.modules)))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "True True False\n[]\n", done.stderr
