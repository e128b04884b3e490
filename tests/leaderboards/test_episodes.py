import contextlib
import json
import time

import numpy as np
import pytest

import baselines
from leaderboards import evaluate, load_result
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, get_task

SHORT = get_task("Docking").replace(horizon=3.0)


def episodes(policy, seeds=range(8), task=SHORT):
    return [outcome.episode for outcome in run_episodes(task, policy, seeds)]


def test_an_episode_is_what_a_plain_loop_gives():
    task = get_task("Docking")
    env, policy, state, infos = MagSwarmEnv(task), baselines.make("exact-model", task), None, []
    observation, _ = env.reset(seed=12)
    for _ in range(task.steps):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        infos.append((info["position_error"], info["attitude_error"], info["power"]))
    episode, sampled = episodes(policy, [11, 12], task)[1], np.max(infos[239:], axis=0)
    assert episode.seed == 12
    assert episode.steps == 320
    assert episode.ending == "horizon"
    assert episode.errors() == pytest.approx(sampled[:2], rel=0.1)
    assert np.all(episode.errors() >= sampled[:2] * (1 - 1e-4))
    assert episode.mean_power == pytest.approx(np.mean(infos, axis=0)[2])


def test_the_steady_error_sees_ripple_between_steps():
    # A whole period a hold: each step ends where it began, but the Earth's field rocks the body in between.
    task = get_task("BearingAngle", mismatch=0)
    still = task.bodies[0].model_copy(update={"attitude_spread": 0.0})
    task = task.replace(bodies=(still, task.bodies[1]), hold=0.25, horizon=1.0)
    worst = max(e.attitude_error for e in episodes(lambda seen: [0, 0, 1, 0, 0, 0, 0, 0], range(40), task))
    assert worst == pytest.approx(2 * 12.5 * 30e-6 / 6.9e-4 / (8 * np.pi) ** 2, rel=0.03)


@pytest.mark.parametrize("name", ["random", "exact-model"])
def test_episodes_do_not_depend_on_the_batch(name):
    policy = baselines.make(name, SHORT)
    assert episodes(policy, range(5)) == [episodes(policy, [seed])[0] for seed in range(5)]


class Fussy:
    """Fails in the episodes that start turned to the left."""

    def __init__(self, fault):
        self.fault = fault

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        left = observation[..., 2:3] > 0 if state is None else state
        return (self.fault(left) if left.any() else 0) + np.zeros((*left.shape[:-1], 8)), left


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda left: 1 / 0, "ZeroDivisionError: division by zero (test_episodes.py, line"),
        (lambda left: np.where(left, np.nan, 0), "NaN"),
        (lambda left: np.zeros((3, 1, 1)), "must have shape (8,)"),
        (lambda left: __import__("sys").exit(3), "SystemExit: 3"),
    ],
)
def test_a_faulty_policy_fails_only_its_own_episodes(fault, cause):
    left = [MagSwarmEnv(SHORT).reset(seed=seed)[0][2] > 0 for seed in range(8)]
    assert 0 < sum(left) < 8
    for episode, clean, fails in zip(
        episodes(Fussy(fault)), episodes(baselines.make("zero", SHORT)), left, strict=True
    ):
        assert (episode.ending == "policy_fault" and cause in episode.cause) if fails else episode == clean
        assert np.isinf(episode.errors()).all() == fails


def test_every_form_of_policy_is_taken():
    def function(observation):
        assert observation.shape == (6,)
        return np.zeros(8)

    class Unbatched:
        def predict(self, observation, **_):
            return np.zeros(8), None

    expected = evaluate(SHORT, "zero").episodes
    for policy in (function, Unbatched, Unbatched(), lambda task: function):
        assert evaluate(SHORT, policy).episodes == expected
    assert "could not be built: KeyError" in evaluate(SHORT, lambda task: {}["x"]).episodes[0].cause


def test_a_policy_that_hangs_fails_from_that_episode_on():
    def dozing(observation):
        while observation[2] > 0.55:  # turned far to the left
            with contextlib.suppress(Exception):
                time.sleep(60)
        return np.zeros(8)

    first = next(seed for seed in range(59) if MagSwarmEnv(SHORT).reset(seed=seed)[0][2] > 0.55)
    result = evaluate(SHORT, dozing, timeout=1)
    assert 0 < first == 59 - result.failures
    assert result.episodes[-1].cause == "the policy was stopped: a call took more than 1 s"


def test_the_curves_are_those_of_plain_loops():
    task, paths = get_task("TrackNear"), []
    for env in (MagSwarmEnv(task) for _ in range(59)):
        env.reset(seed=len(paths))
        paths.append(np.full(task.steps, np.inf))
        for step in range(task.steps):
            *_, failed, _, info = env.step(np.zeros(8))
            if failed:
                break
            paths[-1][step] = info["position_error"]
    points, curve = np.reshape(paths, (59, 80, 4)).max(axis=2), evaluate(task, "zero", 70).curves["position"]
    for found, expected in ((curve.median, np.median(points, axis=0)), (curve.worst, points.max(axis=0))):
        assert [np.inf if each is None else each for each in found] == pytest.approx(expected, rel=1e-3)


@pytest.fixture(scope="module")
def result():
    return evaluate(SHORT, "exact-model", 60, seed=5, name="../Zoë's <b>")


def test_a_result_is_saved_whole_and_never_over_another(result, tmp_path):
    first, second = result.save(tmp_path), result.save(tmp_path)
    assert sorted(tmp_path.glob("*/*")) == sorted({first, second})
    assert first != second
    assert load_result(first) == result
    assert [episode.seed for episode in result.episodes] == list(range(5, 65))
    assert result.task == SHORT
    assert result.libraries["numpy"] == np.__version__


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_result_saved_again_by_an_editor_reads_the_same(result, tmp_path, encoding):
    path = tmp_path / "edited.json"
    path.write_text(result.model_dump_json(indent=4), encoding, newline="\r\n")
    assert load_result(path) == result


def test_bad_result_files_are_named(result, tmp_path):
    fields, path = result.model_dump(mode="json"), tmp_path / "bad.json"
    for content, message in [
        (b"", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b"[]", "not a result file"),
        (result.model_dump_json().encode("cp1252"), "save the file as UTF-8"),
        (json.dumps(fields | {"version": 99}).encode(), "format version 99"),
        (json.dumps(fields | {"format": []}).encode(), "not a result file"),
        (b"1" * 5000, "not JSON"),
        (json.dumps(fields | {"score": "low"}).encode(), "score: .*'low'"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=f"bad.json: .*{message}"):
            load_result(path)
    with path.open("wb") as file:
        file.truncate(2**29)
    with pytest.raises(ValueError, match="256 MiB"):
        load_result(path)
