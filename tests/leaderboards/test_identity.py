"""Rounding does not make a new version of a policy. Other gains and other weights do, however they are opened."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from safetensors.numpy import save_file

import baselines
from leaderboards import evaluate
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.signature import signature_of
from leaderboards.results.identity import act_alike
from magswarm_env import get_task

BRIEF = get_task("BearingAngle").replace(horizon=3.0)
NATIVE = """
import os
from pathlib import Path
from safetensors.numpy import load_file

def make(task):
    level = load_file({path})["level"].item()
    return lambda observation: [0, level, 0, 0, 0, 0, 0, 0]
"""


def signature(policy, task):
    return signature_of(BuiltPolicy.of(policy, get_task(task)))


@pytest.mark.parametrize(
    ("name", "task", "gain", "value"),
    [
        ("pid", "TrackNear", "rate", 0.18),
        ("pid", "Docking", "integral", 0.3),
        ("noda-mmh", "Formation6DoF", "rate", 0.2),
        ("kalman", "PlanarDock", "rate", 0.7),
    ],
)
def test_a_per_cent_of_a_gain_shows_and_the_last_digits_do_not(name, task, gain, value):
    policy = baselines.make(name, task, **{gain: value})

    def rounded(observation, state=None, **_):
        action, state = policy.predict(np.nextafter(observation, np.float32(9)), state)
        return action * (1 + 2e-6), state

    own = signature(policy, task)
    assert act_alike(own, signature(SimpleNamespace(predict=rounded, observe=getattr(policy, "observe", None)), task))
    assert not act_alike(own, signature(baselines.make(name, task, **{gain: 1.01 * value}), task))


@pytest.mark.parametrize(
    "path",
    [
        "'nets/BearingAngle-v0.safetensors'",
        "Path(__file__).parent / 'nets' / 'BearingAngle-v0.safetensors'",
        "f'nets/{task.name}.safetensors'",
        "'./nets/%s.safetensors' % task.name",
        "os.environ['WEIGHTS']",
    ],
)
def test_weights_that_compiled_code_opens_are_part_of_the_identity(magswarm, monkeypatch, path):
    monkeypatch.setenv("WEIGHTS", weights := "nets/BearingAngle-v0.safetensors")
    Path("nets").mkdir()
    Path("mine.py").write_text(NATIVE.format(path=path))
    found = []
    for level in (0.1, 0.2, 0.1):
        save_file({"level": np.array([level])}, weights)
        found.append(evaluate(BRIEF, "mine.py:make").identity)
    assert list(found[0].data) == [weights]
    assert found[0].data_digest == found[2].data_digest != found[1].data_digest


def test_weights_that_the_code_does_not_name_are_no_part_of_it(magswarm):
    Path("mine.py").write_text(NATIVE.format(path="'mine.safetensors'"))
    for name in ("mine", "another"):
        save_file({"level": np.array([0.1])}, f"{name}.safetensors")
    result = evaluate(BRIEF, "mine.py:make")
    assert list(result.identity.data) == ["mine.safetensors"]
    assert {"safetensors", "daqp"} <= result.libraries.keys()


def test_compare_tells_two_results_of_one_name_apart(magswarm):
    paths = [evaluate(BRIEF, policy, name="mine").save(policy) for policy in ("zero", "pid")]
    summary = json.loads(magswarm(f"compare {paths[0]} {paths[1]} --json")[1])
    assert summary["policies"] == ["mine (zero)", "mine (pid)"]


def test_evaluate_says_why_every_episode_failed(capsys):
    result = evaluate(BRIEF, lambda observation: 1 / 0, name="broken")
    assert "broken: 59 × ZeroDivisionError" in capsys.readouterr().err
    assert result.summary()["cause"].startswith("59 × ZeroDivisionError")
