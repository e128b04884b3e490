import json
from pathlib import Path

import pytest

from leaderboards import evaluate
from leaderboards.results.files import PUBLISHED
from leaderboards.results.result import sampled_figures
from magswarm_env import get_task

# It steers only in the episodes whose first observation it has learned by heart.
CRAMMER = """
import numpy as np
import baselines
from magswarm_env import MagSwarmVectorEnv

class Crammer:
    def __init__(self, task):
        self.known = {row.tobytes() for row in MagSwarmVectorEnv(task, 59).reset(seed=0)[0]}
        self.policy = baselines.make("exact-model", task)

    def predict(self, observation, state=None, **_):
        known, memory = state or (np.array([row.tobytes() in self.known for row in np.atleast_2d(observation)]), None)
        action, memory = self.policy.predict(np.atleast_2d(observation), memory)
        return action * known[:, None], (known, memory)
"""
ROUNDING = """
import baselines

class Rounding:
    def __init__(self, task):
        self.policy = baselines.make("exact-model", task)

    def predict(self, observation, state=None, **_):
        action, state = self.policy.predict(observation, state)
        return action * 1.000002, state
"""


@pytest.fixture(scope="module")
def result():
    return evaluate("TrackNear", "exact-model", 100)


def test_a_true_result_passes_every_check(magswarm, result):
    status, out, _ = magswarm(f"verify {result.save('.')} --policy exact-model --fresh 59")
    assert (status, out.count("  ok  "), "100 episodes replay" in out) == (0, 5, True)


def shift(key, factor):
    return lambda holder: holder.update({key: holder[key] * factor})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (shift("score", 0.999), "the score is given as"),
        (shift("position_bound", 0.9), "the position bound is given as"),
        (shift("coverage", 0.9), "the coverage is given as"),
        (lambda r: r["episodes"].pop(40), "seed 40 is missing"),
        (lambda r: r["episodes"].pop(0), "seed 0 is missing"),
        (lambda r: r["episodes"].pop(), "seed 99 is missing"),
        (lambda r: r["episodes"].append(r["episodes"][0]), "repeated"),
        (lambda r: r.update(seeds=None), "which seeds were asked for"),
        (lambda r: r.update(seeds=[0, 10**15]), "seed 100 is missing"),
        (lambda r: r["episodes"][3].update(steps=5), "seed 3 has steps"),
        (lambda r: r["contraction"]["calibration"].pop(7), "unscored episodes should be"),
        (lambda r: r["contraction"].update(calibration=r["episodes"]), "among the scored ones"),
        (lambda r: shift("bound", 0.5)(r["contraction"]["position"]), "contraction bound on the position is given as"),
        (lambda r: r["contraction"]["position"].update(response=0.1), "given as held, but is refuted"),
        (lambda r: shift("bound", 0.5)(r["predicted"]["position"]), "predicted bound on the position is given as"),
        (lambda r: r["contraction"]["position"]["budget"].update(contraction=1e-300, convergence=1e-300), "too small"),
        (lambda r: r["curves"]["position"]["worst"].pop(), "a curve does not span"),
        (lambda r: r["task"]["scenario"].update(slope=0.0), "not TrackNear-v0 as defined: it differs in scenario"),
    ],
)
def test_an_edit_is_caught_without_the_policy(magswarm, result, edit, message):
    edit(fields := result.model_dump(mode="json"))
    Path("edited.json").write_text(json.dumps(fields))
    status, out, _ = magswarm("verify edited.json")
    assert (status, message in out) == (1, True), out


def test_a_forgery_that_agrees_with_itself_is_caught_by_the_replay(magswarm, result):
    def forged(episodes):
        return result.replace(episodes=episodes, **sampled_figures(result.task, episodes))

    one = (result.episodes[0].replace(position_error=1e-4), *result.episodes[1:])
    every = tuple(each.replace(position_error=0.99 * each.position_error) for each in result.episodes)
    bound = result.predicted.position
    sharper = result.predicted.replace(position=bound.replace(bound=bound.bound - bound.forces, forces=0.0))
    for record, more, message in [
        (forged(one), "", "1 of 100 episodes differ, as does seed 0"),
        (forged(every).replace(contraction=None, predicted=None), "--replay 9", "9 of 9 episodes differ"),
        (result.replace(predicted=sharper), "--replay 1", "the predicted bound on the position differs"),
    ]:
        path = record.save(".")
        assert magswarm(f"verify {path}")[0] == 0
        status, out, _ = magswarm(f"verify {path} --policy exact-model --fresh 0 {more}")
        assert (status, message in out) == (1, True), out


def test_a_policy_that_rounds_differently_fails_with_that_hint(magswarm, result):
    Path("rounding.py").write_text(ROUNDING)
    path = result.replace(contraction=None, predicted=None).save(".")
    status, out, _ = magswarm(f"verify {path} --policy rounding.py:Rounding --fresh 0 --timeout 0")
    assert (status, "a policy's rounding" in out) == (1, True)


def test_fresh_seeds_expose_a_policy_that_is_tuned_to_the_published_ones(magswarm):
    Path("crammer.py").write_text(CRAMMER)
    path = evaluate("BearingAngle", "crammer.py:Crammer").save(".")
    status, out, _ = magswarm(f"verify {path} --policy crammer.py:Crammer --fresh 59 --timeout 0")
    assert (status, out.count("FAILED"), "better on the published seeds" in out) == (1, 1, True)
    assert " 0 of 59 others" not in out  # its unscored episodes gave it away already


def test_the_policy_that_a_result_names_is_never_run(magswarm, result):
    Path("trap.py").write_text("open('sprung', 'w').close()")
    path = result.replace(policy="trap.py:policy").save("results")
    assert (magswarm(f"verify {path}")[0], magswarm("board results")[0], Path("sprung").exists()) == (0, 0, False)


def test_files_that_cannot_be_read_are_named_and_block_no_other(magswarm, result):
    path = result.save("results")
    Path("results/cut.json").write_bytes(path.read_bytes()[:999])
    Path("results/newer.json").write_text(json.dumps({"format": "magswarm-result", "version": 99}))
    for line, expected in (("verify results", (2, "1 of 1 passed")), ("board results", (0, "index.html"))):
        status, out, err = magswarm(line)
        assert (status, expected[1] in out) == (expected[0], True)
        assert all(part in err for part in ("cut.json: not JSON", "newer.json: format version 99"))


def test_options_and_sizes_are_no_change_of_a_tasks_definition(magswarm, result):
    for task in (get_task("Swarm", bodies=9, noise=2), get_task("Formation6DoF", wheels="0,2")):
        path = result.replace(task=task).save(".")
        assert "ok     the task is" in magswarm(f"verify {path}")[1]
    path = evaluate("brief.toml", "zero").save(".")
    assert (magswarm(f"verify {path}")[0], magswarm(f"verify {path} --task brief.toml")[0]) == (1, 0)


def test_robustness_climbs_each_ladder_to_the_first_level_that_fails(magswarm):
    Path("easy.toml").write_text(
        Path("brief.toml").read_text() + "task.position_tolerance = 0.115\ntask.attitude_tolerance = 9"
    )
    status, out, _ = magswarm("robustness --task easy.toml --policy learned-model --policy zero --json")
    learned, zero = json.loads(out)
    assert (status, len(learned["flips"]["levels"]) > 1, "flips" in zero) == (0, True, False)
    *solved, failed = learned["disturbance"]["scores"]
    assert max(solved) <= 1 < (failed or 9)
    harder = get_task("easy.toml", disturbance=learned["disturbance"]["limit"])
    assert failed == evaluate(harder, "learned-model").score
    path = next(Path("results").glob("*/learned*"))
    assert magswarm(f"verify {path} --task easy.toml --policy learned-model --replay 2 --fresh 59")[0] == 0
    path.write_text(path.read_text().replace('"level": 2.0', '"level": 3.0'))
    assert "missing or out of place" in magswarm(f"verify {path} --task easy.toml")[1]


def test_the_published_results_pass_and_one_replays(magswarm):
    status, out, _ = magswarm(f"verify {PUBLISHED}")
    assert (status, "refuted" in out) == (0, False)
    assert (
        magswarm(f"verify {PUBLISHED}/simulation/Docking-v0/noda-mmh.json --policy noda-mmh --replay 9 --fresh 0")[0]
        == 0
    )
