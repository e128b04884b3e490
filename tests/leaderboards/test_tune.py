"""The search, `magswarm tune`, and what becomes of the gains that it finds."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import baselines
from baselines.policies import tuned
from baselines.policies.variant import Variant, baseline_in
from leaderboards import evaluate, load_result
from leaderboards.cli import main
from leaderboards.entries.sources import Source
from leaderboards.results.audit import is_baseline
from leaderboards.run.search import Cost, Search
from magswarm_env import TASKS, get_task
from magswarm_env.tasks import save_task

# Too short for the default gains to settle, so faster ones are better.
HURRIED = get_task("TrackNear").replace(id="Lab/Hurried-v0", horizon=15.0)


def searched(ranges, cost, trials=40):
    search = Search(ranges, trials)
    while settings := search.next_settings():
        assert len(set(settings) - set(search.costs)) == len(settings)
        search.costs |= {setting: cost(*setting) for setting in settings}
    return search


@given(st.floats(0.1, 40), st.floats(0.1, 40))
def test_the_search_spends_its_budget_and_finds_a_minimum_beyond_the_ranges(x, y):
    ranges = {"a": (1.0, 2.0, 4.0), "b": (1.0, 2.0, 4.0)}
    search = searched(ranges, lambda a, b: Cost(0, math.log(a / x) ** 2 + math.log(b / y) ** 2))
    assert len(search.costs) == 40
    assert search.best == pytest.approx((x, y), rel=0.2)


def test_the_search_looks_further_when_every_episode_fails():
    search = searched({"a": (1.0, 2.0)}, lambda a: Cost(0, a) if a < 0.2 else Cost(59, math.inf))
    assert search.best[0] < 0.2


def test_a_whole_gain_stays_whole():
    search = searched({"steps": (4, 8)}, lambda steps: Cost(0, abs(steps - 21)))
    assert search.best == (21,)
    assert all(type(steps) is int for (steps,) in search.costs)


def test_a_failure_outweighs_any_error():
    assert Cost.of(np.array([50.0, 90.0])) < Cost.of(np.array([0.1, np.inf])) < Cost.of(np.array([np.inf] * 2))


@pytest.fixture
def hurried(tmp_path, monkeypatch):
    """Its file, with the shipped gains kept apart from the package's."""
    monkeypatch.setattr(tuned, "GAINS_FILE", tmp_path / "gains.json")
    tuned.GAINS_FILE.write_text("{}")
    return str(save_task(HURRIED, tmp_path / "hurried.toml"))


def printed(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_baselines_get_one_budget_and_the_figures_are_those_of_fresh_episodes(hurried, capsys):
    command = ["tune", "--task", hurried, "--policy", "pid", "--policy", "exact-model", "--budget", "500"]
    rows = printed(capsys, *command, "--episodes", "59")
    assert [(row["policy"], row["episodes"]) for row in rows] == [("pid", 472), ("exact-model", 472)]
    row = rows[1]
    assert row["verdict"] == "better"
    assert row["score"] == evaluate(HURRIED, row["tuned_policy"], seed=row["seeds"][0]).score
    assert row["default_score"] == evaluate(HURRIED, "exact-model", seed=row["seeds"][0]).score
    assert tuned.GAINS_FILE.read_text() == "{}"
    assert printed(capsys, *command, "--episodes", "59", "--jobs", "2") == rows


def test_shipped_gains_are_the_default_on_that_task_alone(hurried, capsys):
    before = baselines.make("exact-model", "TrackNear").rates
    command = ["tune", "--task", hurried, "--policy", "exact-model", "--budget", "500", "--episodes", "59", "--ship"]
    (row,) = printed(capsys, *command)
    bandwidth = HURRIED.sensors.position_bandwidth
    assert baselines.make("exact-model", HURRIED).rates.convergence == row["gains"]["rate"] * bandwidth
    assert baselines.make("exact-model", HURRIED, rate=0.1).rates.convergence == 0.1 * bandwidth
    assert baselines.make("dipole-inverse", HURRIED).rates == before
    assert baselines.make("exact-model", "TrackNear").rates == before
    assert main(command) == 0
    assert "No paired test tells the two apart" in capsys.readouterr().out


def test_a_shipped_task_keeps_its_gains_under_stress(hurried):
    tuned.ship_gains("pid", get_task("TrackNear"), {"rate": 0.25})
    assert baselines.make("pid", get_task("TrackNear", noise=2)).state_space.D[0, 0] == -(0.5**2)


def test_a_rung_takes_the_gains_of_the_nearest_tuned_task_below_it(hurried):
    tuned.ship_gains("mpc", get_task("SpinUp"), {"rate": 2.0})
    tuned.ship_gains("mpc", get_task("Faults3"), {"rate": 3.0})
    rungs = [get_task(f"Faults{rung}", noise=2) for rung in range(1, 6)]
    assert [tuned.shipped_gains("mpc", rung)["rate"] for rung in rungs] == [2, 2, 3, 3, 3]
    assert not tuned.shipped_gains("mpc", get_task("Assemble3"))


def test_the_packages_gains_are_for_todays_tasks_and_spare_the_released_rows():
    for fingerprint, entry in json.loads(tuned.GAINS_FILE.read_text()).items():
        task = TASKS[entry["task"]]
        assert task.fingerprint == fingerprint
        for name, gains in entry["gains"].items():
            tuned.require_shippable(name, task)
            assert Variant.parse(Variant(name, gains).text).gains == gains


def test_a_tuned_row_is_never_the_shipped_one(hurried, tmp_path, capsys):
    out = str(tmp_path / "results")
    rows = printed(
        capsys, "bench", "--task", hurried, "--policy", "pid", "--policy", "pid,rate=.20, damping=1", "--out", out
    )
    name = "pid,damping=1.0,rate=0.2"
    assert {row["policy"] for row in rows} == {"pid", name}
    paths = {load_result(path).policy: path for path in (tmp_path / "results").rglob("*.json")}
    result = load_result(paths[name])
    assert result.identity.baseline == name
    assert not is_baseline(result)
    assert result.episodes == evaluate(HURRIED, baselines.make("pid", HURRIED, rate=0.2, damping=1)).episodes
    assert main(["verify", str(paths[name]), "--task", hurried, "--policy", name]) == 0
    assert main(["verify", str(paths[name]), "--task", hurried, "--policy", "pid"]) == 1
    with pytest.raises(ValueError, match="cannot go by the name"):
        evaluate(HURRIED, name, name="pid")


def test_a_file_is_not_taken_for_a_baseline():
    names = ["pid,rate=0.2", "pid,rate=0.2.zip", "pid,x.py:f", "mine"]
    assert list(map(baseline_in, names)) == ["pid", None, None, None]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tune --task TrackNear --policy zero", "nothing to tune"),
        ("tune --task TrackNear --policy mine.py:f", "there is no file"),
        ("tune --task Swarm --policy pid", "does not run on"),
        ("tune --task TrackNear --budget 59", "budget must be"),
        ("tune --task TrackNear --option noise=2 --policy noda-mmh --ship", "keeps its released gains"),
        ("bench --task Swarm --policy pid,rate=0.1", "does not run on"),
        ("bench --task TrackNear --policy pid,rat=0.1", "did you mean 'rate'"),
        ("bench --task TrackNear --policy pid,rate=0,1", "with a decimal point"),
        ("bench --task TrackNear --policy pid,rate=1,5", "decimal point"),
        ("bench --task TrackNear --policy pid,rate=1,rate=2", "twice"),
        ("bench --task TrackNear --policy zero,rate=1", "no gains"),
    ],
)
def test_bad_input_is_refused_before_any_work(command, message, capsys):
    assert main(command.split()) == 2
    assert message in capsys.readouterr().err


OWN = """
import baselines

def make(task, rate=0.05, spare=1):
    return baselines.make("pid", task, rate=rate)

make.tuning = {"rate": (0.05, 0.1, 0.2), "spare": (1, 2)}
plain = lambda task: make(task)
"""


def test_a_users_gains_are_set_and_tuned_as_a_baselines_are(magswarm):
    Path("own.py").write_text(OWN)
    save_task(HURRIED, "hurried.toml")
    tune = "tune --task hurried.toml --policy own.py:make --budget 236 --episodes 59 --timeout 0 --json"
    (tuned,) = json.loads(magswarm(tune)[1])
    assert tuned["verdict"] == "better"
    own = evaluate(HURRIED, tuned["tuned_policy"])
    assert own.policy == tuned["tuned_policy"]
    assert own.score == evaluate(HURRIED, f"pid,rate={tuned['gains']['rate']}").score
    assert own.identity.origin != Source.named("own.py:make").origin


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bench --policy own.py:make,rte=1", "did you mean 'rate'"),
        ("bench --policy own.py:make,spare=1.5", "spare must be a whole number"),
        ("bench --policy own.py:make,rate=0,1", "GAIN=NUMBER"),
        ("bench --policy own.py:plain,rate=1", "has no gains to set"),
        ("tune --policy own.py:plain", "has nothing to tune"),
        ("tune --policy own.py:make,rate=1", "name the policy without them"),
        ("tune --policy own.py:make --ship", "--ship is for magswarm's own baselines"),
    ],
)
def test_a_users_wrong_gain_is_named(magswarm, line, message):
    Path("own.py").write_text(OWN)
    status, _, complaint = magswarm(f"{line} --task brief.toml --timeout 0")
    assert status == 2
    assert message in complaint
