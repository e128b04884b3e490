"""Reproduced, agrees or disagrees: on this machine, as on another, and for the formats of earlier releases."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import baselines
from baselines.policies.catalogue import find
from leaderboards import evaluate, load_result
from leaderboards.bounds.predicted import has_linear_law
from leaderboards.results.agreement import ERRORS, chance_of_lying_below, disagreement
from leaderboards.results.bounds import NOT_ASKED, Predicted
from leaderboards.results.files import PUBLISHED
from leaderboards.results.result import sampled_figures
from magswarm_env import get_task

FORMATS = Path(__file__).parents[1] / "formats"
# Its last digits depend on how many episodes it gets at once, as those of a network can.
BATCHED = """
import numpy as np
import baselines

class Policy:
    def __init__(self, task):
        self.pid = baselines.make("pid", task, rate={rate})

    def predict(self, observation, state=None, **_):
        action, state = self.pid.predict(observation, state)
        return action * (1 + 1e-6 * (len(np.atleast_2d(action)) % 7)), state
"""


def verdict(magswarm, path, policy, more=""):
    status, out, _ = magswarm(f"verify {path} --policy {policy} --fresh 0 --timeout 0 {more}")
    word = out.splitlines()[-2].split()[0]
    assert status == (word == "disagrees"), out
    return word, out


def runs(rng, episodes, differing):
    """Two machines' scores, which differ by some tens of per cent in a share of the episodes."""
    common = rng.lognormal(-1, 0.2, episodes)
    return common * np.where(rng.random(episodes) < differing, rng.lognormal(0, 0.15, (2, episodes)), 1)


@pytest.mark.parametrize(("episodes", "differing"), [(20, 1.0), (59, 0.2), (299, 1.0)])
@pytest.mark.parametrize("drift", [1.0, 1.004])
def test_the_chance_of_a_true_row_is_a_p_value_even_if_the_integrator_has_drifted(episodes, differing, drift):
    rng = np.random.default_rng(episodes)
    pairs = (runs(rng, episodes, differing) for _ in range(2000))
    chances = np.array([chance_of_lying_below(stored, drift * found, ERRORS) for stored, found in pairs])
    for level in (0.1, 0.01):
        assert np.sum(chances <= level) <= stats.binom.ppf(0.95, len(chances), level)


@pytest.mark.parametrize(
    ("episodes", "forge"),
    [
        (59, lambda scores: 0.97 * scores),
        (59, lambda scores: np.minimum(scores, np.median(scores))),
        (1000, lambda scores: np.minimum(scores, np.quantile(scores, 0.94))),
        (59, lambda scores: 1.1 * scores),
    ],
    ids=["all a little", "the worse half", "the worst", "harsher"],
)
def test_a_changed_row_is_told_from_rounding(episodes, forge):
    stored, found = runs(np.random.default_rng(0), episodes, 0.2)
    assert disagreement({"score": stored}, {"score": found}) is None
    assert "than chance allows" in disagreement({"score": forge(stored)}, {"score": found})


def test_hidden_failures_and_a_smaller_bill_are_told_from_rounding():
    scores = runs(np.random.default_rng(0), 299, 0.2)[0]
    assert disagreement({"score": scores}, {"score": np.where(np.arange(299) % 20, scores, np.inf)})
    assert "energy" in disagreement({"score": scores, "energy": 0.95 * scores}, {"score": scores, "energy": scores})


@pytest.fixture(scope="module")
def result():
    return evaluate("TrackNear", "exact-model")


def with_errors(result, factors):
    pairs = zip(result.episodes, np.resize(factors, len(result.episodes)), strict=True)
    episodes = tuple(each.replace(position_error=each.position_error * factor) for each, factor in pairs)
    return result.replace(episodes=episodes, **sampled_figures(result.task, episodes), curves=result.curves)


def test_only_another_build_may_differ(magswarm, result):
    tipped = with_errors(result, [1, 1, 1, 1, 1, 1, 1.2, 1, 1, 1, 0.9999, 0.995])
    word, out = verdict(magswarm, tipped.save("."), "exact-model")
    assert word == "disagrees"
    assert "this very build on this kind of processor" in out
    word, out = verdict(magswarm, tipped.replace(build="another").save("."), "exact-model")
    assert word == "agrees"
    assert f"the stored score is {tipped.score:.3f}, and this machine's is {result.score:.3f}" in out


def test_the_predicted_bound_is_derived_on_request_and_the_score_is_the_same(magswarm):
    found = {}
    for flag in ("", "--details"):
        status, out, _ = magswarm(f"bench --task TrackNear --policy pid --timeout 0 --jobs 1 --out run{flag} {flag}")
        (path,) = Path(f"run{flag}").rglob("*.json")
        found[flag] = load_result(path)
        assert status == 0
        assert ("add --details" in " ".join(out.split())) == (not flag)
        assert verdict(magswarm, path, "pid")[0] == "reproduced"
    assert found[""].predicted == Predicted(reason=NOT_ASKED)
    assert found["--details"].predicted == evaluate("TrackNear", "pid").predicted != found[""].predicted
    assert found[""].episodes == found["--details"].episodes == evaluate("TrackNear", "pid", details=False).episodes


def lower(holder, *keys, to=0.5):
    holder.update({key: holder[key] * to for key in keys})


def lower_the_predicted_bound(fields):
    lower(fields["predicted"]["position"], "bound", "noise", "forces", "ripple", "approach", to=0.9)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lower_the_predicted_bound, "no noise enters it"),
        (lambda fields: lower(fields["contraction"]["position"]["budget"], "departure"), "replayed episodes exceed it"),
        (lambda fields: fields["curves"]["position"]["median"].__setitem__(9, 0.0), "they are too low"),
    ],
)
def test_what_is_derived_cannot_be_flattered_under_another_build(magswarm, result, edit, message):
    fields = result.replace(build=None).model_dump(mode="json")
    edit(fields)
    Path("edited.json").write_text(json.dumps(fields))
    word, out = verdict(magswarm, "edited.json", "exact-model")
    assert word == "disagrees"
    assert message in out


def test_a_policy_that_rounds_by_its_batch_is_reproduced_and_other_gains_are_not_it(magswarm):
    Path("mine.py").write_text(BATCHED.format(rate=0.18))
    assert magswarm("bench --task TrackNear --policy mine.py:Policy --batch 25 --timeout 0")[0] == 0
    (path,) = Path("results").glob("*/*.json")
    assert verdict(magswarm, path, "mine.py:Policy", "--replay 20")[0] == "reproduced"
    Path("mine.py").write_text(BATCHED.format(rate=0.1802))
    word, out = verdict(magswarm, path, "mine.py:Policy", "--replay 0")
    assert word == "disagrees"
    assert "other weights or gains" in out


@pytest.mark.parametrize("kernels", ["Nehalem", "Haswell"])
@pytest.mark.slow
def test_a_published_row_that_depends_on_blas_verifies_with_other_kernels(kernels):
    path = PUBLISHED / "challenge/PlanarDock-v0/kalman.json"
    main = "import sys, leaderboards.cli; sys.exit(leaderboards.cli.main())"
    command = [sys.executable, "-c", main, "verify", path, "--policy", "kalman", "--replay", "59", "--fresh", "0"]
    done = subprocess.run(command, env=os.environ | {"OPENBLAS_CORETYPE": kernels}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert "and this machine's is" in done.stdout


@pytest.mark.parametrize("version", [2, 3])
def test_a_result_of_an_earlier_format_agrees_with_another_integrator(magswarm, monkeypatch, version):
    """Its forces are 0.06% stronger than those that made the file, which the stated accuracy allows."""
    from magswarm_env.simulator.integrator import Integrator

    propagate = Integrator.propagate

    def stronger(self, lanes, path, steps, amplitudes, *rest):
        propagate(self, lanes, path, steps, 1.0003 * amplitudes, *rest)

    monkeypatch.setattr(Integrator, "propagate", stronger)
    assert verdict(magswarm, FORMATS / f"result-v{version}.json", "noda-mmh")[0] == "agrees"


def delete_the_contraction(fields):
    fields.update(held_out=fields["contraction"]["calibration"], contraction=None)


DELETIONS = {
    "the predicted key": lambda fields: fields.pop("predicted"),
    "the predicted bounds": lambda fields: fields.update(predicted=None),
    "one predicted bound": lambda fields: fields["predicted"].pop("position"),
    "the contraction bounds": delete_the_contraction,
    "one contraction bound": lambda fields: fields["contraction"].update(position=None),
}


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize("deletion", DELETIONS)
def test_a_deleted_bound_is_noticed_without_a_replay(magswarm, result, version, deletion):
    fields = json.loads((FORMATS / f"result-v{version}.json").read_text())
    if version == 4:  # which needs no knowledge of the policy
        fields.update(policy="mine", identity={})
    DELETIONS[deletion](fields)
    Path("edited.json").write_text(json.dumps(fields))
    status, out, _ = magswarm("verify edited.json")
    assert status == 1
    assert "is missing" in out


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.slow
def test_a_bound_that_is_deleted_from_a_users_older_result_is_noticed_by_the_replay(magswarm, version):
    fields = json.loads((FORMATS / f"result-v{version}.json").read_text())
    fields.update(policy="mine", predicted=None, **({"identity": {}} if version > 2 else {}))
    Path("edited.json").write_text(json.dumps(fields))
    word, out = verdict(magswarm, "edited.json", "noda-mmh", "--replay 1")
    assert word == "disagrees"
    assert "missing from the file" in out


def test_a_version_1_result_cannot_lose_its_contraction_bound(magswarm):
    stored = load_result(FORMATS / "result-v1.json")
    assert "contraction bound is missing" in magswarm(f"verify {stored.replace(policy='exact-model').save('.')}")[1]


@pytest.mark.parametrize("name", baselines.POLICIES)
def test_the_catalogue_names_the_bounds_that_a_baseline_has(name):
    tasks = map(get_task, ("TrackNear", "TriangleNormalized", "Swarm", "Thrift16"))
    task = next(each for each in tasks if name in baselines.supported(each))
    policy = baselines.make(name, task)
    has = {"contraction": getattr(policy, "rates", None) is not None, "predicted": has_linear_law(policy)}
    assert set(find(name).bounds) == {bound for bound in has if has[bound]}
