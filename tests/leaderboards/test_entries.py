"""A policy is scored as the code, the data and the object that the user gave."""

import functools
import importlib.util
import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import baselines
from leaderboards import evaluate, load_result
from magswarm_env import MagSwarmEnv, get_task

BRIEF = get_task("Docking").replace(horizon=3.0)
FULL_WINDING = 0.5 * 2.0 * (12.5 / (120 * np.pi * 0.075**2)) ** 2  # [W] ½ R I² at the peak dipole
STEADY = "{imports}\ndef act(observation):\n    {inside}\n    return [0, LEVEL, 0, 0, 0, 0, 0, 0]\n"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, "utf-8")


def steady(imports="", inside="pass"):
    """A policy that drives one winding at `LEVEL`, so that its power tells which `LEVEL` it found."""
    return STEADY.format(imports=imports, inside=inside)


def level(power):
    return round(float(np.sqrt(power / FULL_WINDING)), 6)


def levels(out):
    return {row["policy"]: level(row["mean_power"]) for row in json.loads(out)}


IMPORTS = {
    "at the top": steady("from settings import LEVEL"),
    "in a call": steady(inside="from settings import LEVEL"),
    "by name": steady("import importlib\nLEVEL = importlib.import_module('settings').LEVEL"),
    "by a dot": steady("from .settings import LEVEL"),
    "from a folder that it adds": steady(
        "import pathlib, sys\nsys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))\nfrom deep import LEVEL"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("style", "timeout"), [*((style, 0) for style in IMPORTS), ("in a call", 60)])
def test_two_folders_with_the_same_helpers_keep_their_own(magswarm, style, timeout):
    for folder, own in (("a", 0.1), ("b", 0.2)):
        write(
            {f"{folder}/p.py": IMPORTS[style]}
            | {f"{folder}/{n}.py": f"LEVEL = {own}" for n in ("settings", "lib/deep")}
        )
    _, out, _ = magswarm(f"bench --task brief.toml --policy a/p.py:act --policy b/p.py:act --json --timeout {timeout}")
    assert levels(out) == {"a/p.py:act": 0.1, "b/p.py:act": 0.2}


@pytest.mark.parametrize("name", ["mine.py:act", "mine:act"])
def test_an_edit_counts_at_once_and_the_callers_modules_stay(magswarm, monkeypatch, name):
    write({"mine.py": IMPORTS["at the top"], "settings.py": "LEVEL = 0.1"})
    monkeypatch.syspath_prepend(".")
    callers = __import__("settings")
    path = list(sys.path)
    try:
        first = evaluate(BRIEF, name)
        stamp = Path("settings.py").stat().st_mtime_ns
        write({"settings.py": "LEVEL = 0.3"})
        os.utime("settings.py", ns=(stamp, stamp))  # the same size and time, so cached bytecode passes for current
        second = evaluate(BRIEF, name)
        assert sys.modules["settings"] == callers
        assert "mine" not in sys.modules
        assert sys.path == path
    finally:
        del sys.modules["settings"]
    assert level(first.mean_power) == 0.1
    assert level(second.mean_power) == 0.3
    assert first.policy_digest != second.policy_digest


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("module", [".sizes", "lab.control.sizes", "sizes"])
def test_a_file_inside_a_package(magswarm, module, marked):
    write({"lab/control/p.py": steady(f"from {module} import LEVEL"), "lab/control/sizes.py": "LEVEL = 0.2"})
    write(dict.fromkeys(["lab/__init__.py", "lab/control/__init__.py"] * marked, ""))
    first = evaluate(BRIEF, "lab/control/p.py:act")
    write({"lab/control/sizes.py": "LEVEL = 0.4"})
    second = evaluate(BRIEF, "lab/control/p.py:act")
    assert level(first.mean_power) == 0.2
    assert level(second.mean_power) == 0.4
    assert first.policy_digest != second.policy_digest


def test_a_helper_may_have_a_librarys_name_and_ours_cannot_be_shadowed(magswarm):
    write(
        {
            "own/p.py": steady("import baselines\nfrom furo import LEVEL\nbaselines.make"),
            "own/furo.py": "LEVEL = 0.2",
        }
    )
    write({"own/baselines.py": "raise SystemExit"})
    assert importlib.util.find_spec("furo")  # installed for the manual, and never imported
    assert level(evaluate(BRIEF, "own/p.py:act").mean_power) == 0.2
    assert "furo" not in sys.modules


@pytest.mark.slow
def test_a_path_with_accents_in_an_ascii_locale(magswarm):
    write({"été/régler.py": steady("LEVEL = 0.2") + "def broken(observation):\n    1 / 0\n"})
    command = [Path(sys.executable).with_name("magswarm"), "bench", "--task", "brief.toml", "--json"]
    policies = ["--policy", "été/régler.py:act", "--policy", "été/régler.py:broken"]
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*command, *policies], env=os.environ | locale, capture_output=True, check=True)
    good, broken = json.loads(done.stdout)
    assert good["policy"] == "été/régler.py:act"
    assert level(good["mean_power"]) == 0.2
    assert broken["failures"] == 59
    assert "(régler.py, line" in load_result(next(Path("results").glob("*/*broken*"))).episodes[0].cause


def act(total):
    """The action of every integrator below, for its sum so far."""
    return np.tanh(total[..., [0, 1, 2, 3, 1, 0, 3, 2]] / 20)


@functools.cache
def expected_powers():
    """Of a plain loop, in which each episode has a sum of its own."""
    powers = []
    for seed in range(59):
        env = MagSwarmEnv(BRIEF)
        observation, total, watts = env.reset(seed=seed)[0], 0.0, []
        for _ in range(BRIEF.steps):
            total = total + observation.astype(float)
            observation, *_, info = env.step(act(total))
            watts.append(info["power"])
        powers.append(np.mean(watts))
    return powers


class InObject:
    def __init__(self):
        self.total, self.lock = 0.0, threading.Lock()  # so it cannot be copied

    def predict(self, observation, **_):
        self.total = self.total + observation.astype(float)
        return act(self.total), None

    def __call__(self, observation):
        return self.predict(observation)[0]


class InSlots:
    __slots__ = ("seen",)

    def __init__(self):
        self.seen = []

    def predict(self, observation, **_):
        self.seen.append(observation)
        return act(np.sum(self.seen, axis=0, dtype=float)), None


class WithReset(InObject):
    def __init__(self):
        self.total = 99.0

    def reset(self):
        self.total = 0.0


class InClass:
    total = 0.0

    def predict(self, observation, **_):
        InClass.total = InClass.total + observation.astype(float)
        return act(InClass.total), None


class OneLane:
    """Written for one observation. A batch gets an answer of the right shape, in which the lanes are mixed."""

    def __init__(self):
        self.total = np.zeros(6)

    def predict(self, observation, **_):
        self.total += np.atleast_2d(observation).mean(axis=0, dtype=float)
        return act(self.total) + 0 * observation[..., :1], None


class OnlyBatches(InObject):
    def predict(self, observation, **_):
        return super().predict(observation[:, :])


def in_closure():
    total = 0.0

    def policy(observation):
        nonlocal total
        total = total + observation.astype(float)
        return act(total)

    return policy


TOTAL = np.zeros(6)


def in_module(observation):
    TOTAL[:] += observation
    return act(TOTAL)


def in_generator(task):
    def steps(total=0.0):
        while True:
            total = total + (yield act(np.zeros(6) + total)).astype(float)

    next(running := steps())
    return lambda observation: running.send(observation)


@pytest.mark.parametrize(
    "policy",
    [InObject, InObject(), InObject().__call__, InSlots(), WithReset(), InClass, OneLane(), OnlyBatches],
    ids=["class", "object", "method", "slots", "reset", "class attribute", "one lane", "only batches"],
)
def test_no_episode_sees_anothers_memory_in_an_object(policy):
    for _ in range(2):
        result = evaluate(BRIEF, policy)
        assert [episode.mean_power for episode in result.episodes] == pytest.approx(expected_powers(), rel=1e-9)
        assert result.identity.notes == ()


@pytest.mark.parametrize("policy", [in_closure(), in_module, in_generator], ids=["closure", "module", "generator"])
def test_no_episode_sees_anothers_memory_in_a_function(policy):
    result = evaluate(BRIEF, policy)
    assert [episode.mean_power for episode in result.episodes] == pytest.approx(expected_powers(), rel=1e-9)
    assert not TOTAL.any()


def test_memory_that_shows_only_after_many_episodes_is_put_back_too(magswarm):
    write({"p.py": steady("calls = 0", "global calls; calls += 1; LEVEL = 0.1 if calls < 500 else 0.9")})
    assert levels(magswarm("bench --task brief.toml --policy p.py:act --json --timeout 0")[1]) == {"p.py:act": 0.1}


def test_a_log_that_the_caller_keeps_is_not_wiped():
    shapes = []
    evaluate(BRIEF, lambda observation: shapes.append(observation.shape) or np.zeros(8))
    assert len(shapes) > 2 * 59 * BRIEF.steps


def test_a_random_policy_draws_anew_in_each_episode_and_is_told_so(capsys):
    class Dice:
        rng = np.random.default_rng()

        def predict(self, observation, state=None, **_):
            state = self.rng.uniform(0, 0.3) if state is None else state
            return np.eye(8)[1] * state, state

    result = evaluate(BRIEF, Dice())
    assert len({episode.mean_power for episode in result.episodes}) == 59
    assert "did not repeat a check episode" in capsys.readouterr().err


def test_a_result_tells_new_weights_under_old_code_and_not_other_seeds(magswarm, monkeypatch):
    write({"p.py": steady("import os\nLEVEL = float(open('w.txt').read().split()[0]) + float(os.getenv('MORE', 0))")})
    identities = []
    for weights, more, seed in (("0.1", "0", 0), ("0.1", "0", 7), ("0.1 unused", "0", 0), ("0.1", "0.1", 0)):
        write({"w.txt": weights})
        monkeypatch.setenv("MORE", more)
        with pytest.warns(ResourceWarning):
            identities.append(evaluate(BRIEF, "p.py:act", seed=seed).identity)
    first, other_seeds, other_data, other_actions = identities
    assert first == other_seeds
    assert other_data.behaviour == first.behaviour
    assert other_data.data_digest != first.data_digest
    assert other_actions.behaviour != first.behaviour
    assert other_actions.data_digest == first.data_digest


def test_weights_that_change_during_a_run_stop_it(magswarm):
    write({"w.txt": "0.1", "p.py": steady("import pathlib", "LEVEL = float(pathlib.Path('w.txt').read_text())")})
    with pytest.raises(ValueError, match="no longer acts as it did"):
        evaluate(BRIEF, "p.py:act", progress=lambda done: write({"w.txt": "0.2"}))


CRASHING = """
import os, numpy as np
from magswarm_env import MagSwarmEnv
class Policy:
    def __init__(self, task):
        self.rare = MagSwarmEnv(task).reset(seed={seed})[0]
    def predict(self, observation, **_):
        if (np.atleast_2d(observation) == self.rare).all(axis=1).any():
            {crash}
        return np.zeros((*observation.shape[:-1], 8)), None
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "crash", "told"),
    [
        (10**9 + 57, "os._exit(9)", "in the 59 unscored episodes: 2 × the policy was stopped: it ended its process"),
        (10**9 + 57, "1 / 0", "in the 59 unscored episodes: 1 × ZeroDivisionError"),
        (15 * 10**8, "os._exit(9)", "in an unscored check episode: the policy was stopped"),
    ],
)
def test_a_crash_outside_the_scored_episodes_is_reported(magswarm, seed, crash, told):
    write({"p.py": CRASHING.format(seed=seed, crash=crash)})
    status, out, err = magswarm("bench --task brief.toml --policy p.py:Policy --json")
    assert status == 0, err
    assert json.loads(out)[0]["failures"] == 0, err
    assert told in err, err
    assert told in magswarm("verify results --task brief.toml")[1]


def test_a_baseline_cannot_take_anothers_name():
    with pytest.raises(ValueError, match="cannot go by the name of another"):
        evaluate(BRIEF, "zero", name="noda-mmh")
    assert evaluate(BRIEF, baselines.make("zero", BRIEF), name="noda-mmh").identity.baseline is None
