import json
import shutil
from pathlib import Path

import pytest

from leaderboards import evaluate, load_result
from leaderboards.results.files import PUBLISHED
from leaderboards.results.packing import unpacked
from leaderboards.results.result import sampled_figures
from magswarm_env import get_task


@pytest.fixture(scope="module")
def result():
    return evaluate("TrackNear", "exact-model", 100)


def test_a_true_result_passes_every_check(magswarm, result):
    status, out, _ = magswarm(f"verify {result.save('.')} --policy exact-model --fresh 59")
    assert status == 0
    assert out.count("not checked") == 1
    assert "100 episodes replay" in out
    assert all(each in out for each in ("the curves replay", "unscored: 59", "fresh seeds from"))
    assert f"reproduced  the stored score is {result.score:.3f}, and this machine's is {result.score:.3f}" in out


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
        (lambda r: r["contraction"]["position"].update(response=0.1), "but is refuted"),
        (lambda r: shift("bound", 0.5)(r["predicted"]["position"]), "predicted bound on the position is given as"),
        (lambda r: r["contraction"]["position"]["split"].update(contraction=1e-300, convergence=1e-300), "too small"),
        (lambda r: r["curves"]["position"]["worst"].pop(), "a curve does not span"),
        (lambda r: r["curves"]["position"].update(median=[0.0] * 80, worst=[0.0] * 80), "does not fit the episodes"),
        (lambda r: r.update(curves={}), "its curves are not those"),
        (lambda r: r.update(step_time=1e-9), "which no call can take"),
        (lambda r: r.update(version=1), "version 1, which has no seeds"),
        (lambda r: r.update(version=2), "version 2, which has no identity"),
        (lambda r: r.update(identity=None), "its identity is missing"),
        (lambda r: r.update(policy="noda-mmh"), "named noda-mmh, but is of the baseline exact-model"),
        (lambda r: r.update(contraction=None), "the unscored episodes, which test its score, are missing"),
        (lambda r: r.update(version=3), "version 3, which has no build"),
        (lambda r: r["predicted"]["position"].update(probability=0.99999), "probability is given as"),
        (lambda r: shift("mean_power", 0.9)(r["metrics"]), "the metric mean_power is given as"),
        (lambda r: r["predicted"]["position"].update(status="held"), "given as held, but is not tested"),
        (lambda r: shift("medium", 0.5)(r["contraction"]["position"]["split"]), "contraction bound on the position"),
        (lambda r: r["task"]["scenario"].update(slope=0.0), "not TrackNear-v0 as defined: it differs in scenario"),
    ],
)
def test_an_edit_is_caught_without_the_policy(magswarm, result, edit, message):
    status, out, _ = magswarm(f"verify {edited(result.model_dump(mode='json'), edit)}")
    assert status == 1, out
    assert message in out, out


def test_a_forgery_that_agrees_with_itself_is_caught_by_the_replay(magswarm, result):
    def forged(episodes):
        return result.replace(episodes=episodes, **sampled_figures(result.task, episodes))

    one = (result.episodes[0].replace(position_error=0.9 * result.episodes[0].position_error), *result.episodes[1:])
    every = tuple(each.replace(position_error=0.995 * each.position_error) for each in result.episodes)
    bound = result.predicted.position
    sharper = result.predicted.replace(position=bound.replace(bound=bound.bound - bound.forces, forces=0.0))
    for record, more, message in [
        (forged(one), "", "1 of 100 episodes differ, as does seed 0"),
        (forged(every), "--replay 9", "9 of 9 episodes differ"),
        (result.replace(predicted=sharper), "--replay 1", "the predicted bound on the position differs"),
    ]:
        path = record.save(".")
        assert magswarm(f"verify {path}")[0] == 0
        status, out, _ = magswarm(f"verify {path} --policy exact-model --fresh 0 {more}")
        assert status == 1, out
        assert message in out, out


def edited(fields, edit):
    edit(fields)
    Path("edited.json").write_text(json.dumps(fields))
    return "edited.json"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda r: r["curves"]["position"]["median"].__setitem__(9, 0.0), "the curves differ"),
        (lambda r: r.update(step_time=2e-8), "a call is given as"),
        (lambda r: r.update(policy="noda-mmh", identity={"baseline": "noda-mmh"}), "given as the baseline noda-mmh"),
        (lambda r: r.update(policy="noda-mmh", identity={}), "given as the baseline noda-mmh"),
        (lambda r: r["contraction"]["position"].update(broke_budget=77), "contraction bound on the position differs"),
        (
            lambda r: r["contraction"]["position"]["items"].update(ripple=0.0),
            "contraction bound on the position differs",
        ),
        (lambda r: r["contraction"]["calibration"][5].update(mean_power=1.0), "unscored: 1 of 59 episodes differ"),
    ],
)
def test_an_edit_that_only_the_policy_can_show(magswarm, result, edit, message):
    path = edited(result.model_dump(mode="json"), edit)
    status, out, _ = magswarm(f"verify {path}")
    assert status == 0, out
    assert "not checked whether the episodes are this policy's" in out, out
    status, out, _ = magswarm(f"verify {path} --policy exact-model --fresh 0")
    assert status == 1, out
    assert message in out, out


@pytest.mark.parametrize(
    ("path", "changes", "message"),
    [
        (
            "simulation/TrackNear-v0/zero.json",
            {"backend": "hardware"},
            "true errors and bounds that need the simulator",
        ),
        ("simulation/TrackNear-v0/noda-mmh.json", {"backend": "virtual-rig"}, "bounds that need the simulator"),
        ("simulation/TrackNear-v0/zero.json", {"errors": "measured"}, "measured errors"),
        ("virtual-rig/BearingAngle-v0/exact-model.json", {"backend": "hardware"}, "a virtual rig's seed and true"),
        ("virtual-rig/BearingAngle-v0/exact-model.json", {"backend": "sim", "rig_seed": None}, "under 59 episodes"),
    ],
)
def test_a_backend_that_contradicts_the_file_is_refused(magswarm, path, changes, message):
    edited(json.loads((PUBLISHED / path).read_text()), lambda fields: fields.update(changes))
    for line, refusal in (("verify edited.json", 1), ("board edited.json", 2)):
        status, out, err = magswarm(line)
        assert status == refusal, out + err
        assert message in out + err, out + err


def test_a_replay_that_cannot_run_is_a_failure(magswarm):
    stored = load_result(PUBLISHED / "virtual-rig/BearingAngle-v0/exact-model.json")
    path = stored.replace(backend="hardware", errors="measured", rig_seed=None).save(".")
    status, out, _ = magswarm(f"verify {path}")
    assert status == 0
    assert "not checked that it ran on hardware" in out
    status, out, _ = magswarm(f"verify {path} --policy exact-model")
    assert status == 1
    assert "cannot be replayed" in out


@pytest.mark.parametrize(
    "kept",
    [
        lambda rung: rung["score"] is not None and rung["score"] <= 1,
        lambda rung: rung["factor"] != "delay",
        lambda rung: rung["factor"] != "flips",
    ],
)
def test_a_ladder_cannot_be_cut_short(magswarm, kept):
    fields = unpacked(json.loads((PUBLISHED / "robustness/TrackNear-v0/noda-mmh.json").read_text()), 2**24)
    path = edited(fields, lambda fields: fields.update(rungs=list(filter(kept, fields["rungs"]))))
    status, out, _ = magswarm(f"verify {path}")
    assert status == 1
    assert "missing or out of place" in out


@pytest.mark.parametrize("change", [{"score": 0.001}, {"backend": "hardware"}, {"failures": 3}])
def test_a_gap_report_is_held_to_the_results_beside_it(magswarm, change):
    report = shutil.copytree(PUBLISHED / "virtual-rig/gap/TrackNear-v0", Path("gap")) / "gap.json"
    fields = json.loads(report.read_text())
    fields["stages"][1]["rig"].update(change)
    report.write_text(json.dumps(fields))
    status, out, _ = magswarm("verify gap")
    assert status == 1
    assert "4 of 5 passed" in out
    assert "rig's figures after calibration" in out
    assert magswarm("board gap")[0] == 2


def test_the_policy_that_a_result_names_is_never_run(magswarm, result):
    Path("trap.py").write_text("open('sprung', 'w').close()")
    path = result.replace(policy="trap.py:policy").save("results")
    assert magswarm(f"verify {path}")[0] == 0
    assert magswarm("board results")[0] == 0
    assert not Path("sprung").exists()


def test_files_that_cannot_be_read_are_named_and_block_no_other(magswarm, result):
    path = result.save("results")
    Path("results/cut.json").write_bytes(path.read_bytes()[:999])
    Path("results/newer.json").write_text(json.dumps({"format": "magswarm-result", "version": 99}))
    for line, expected in (("verify results", (2, "1 of 1 passed")), ("board results", (0, "index.html"))):
        status, out, err = magswarm(line)
        assert status == expected[0]
        assert expected[1] in out
        assert all(part in err for part in ("cut.json: not JSON", "newer.json: format version 99"))


def test_options_and_sizes_are_no_change_of_a_tasks_definition(magswarm, result):
    for task in (get_task("Swarm", bodies=9, noise=2), get_task("Formation6DoF", wheels="0,2")):
        path = result.replace(task=task).save(".")
        assert "ok          the task is" in magswarm(f"verify {path}")[1]
    path = evaluate("brief.toml", "zero").save(".")
    assert magswarm(f"verify {path}")[0] == 1
    assert magswarm(f"verify {path} --task brief.toml")[0] == 0


def test_robustness_climbs_each_ladder_to_the_first_level_that_fails(magswarm):
    Path("easy.toml").write_text(
        Path("brief.toml").read_text() + "task.position_tolerance = 0.115\ntask.attitude_tolerance = 9"
    )
    status, out, _ = magswarm("robustness --task easy.toml --policy learned-model --policy zero --json")
    learned, zero = json.loads(out)
    assert status == 0
    assert len(learned["flips"]["levels"]) > 1
    assert "flips" not in zero
    *solved, failed = learned["disturbance"]["scores"]
    assert max(solved) <= 1 < (failed or 9)
    harder = get_task("easy.toml", disturbance=learned["disturbance"]["limit"])
    assert failed == evaluate(harder, "learned-model").score
    path = next(Path("results").glob("*/learned*"))
    assert magswarm(f"verify {path} --task easy.toml --policy learned-model --replay 2 --fresh 59")[0] == 0
    path.write_text(path.read_text().replace('"level":2.0', '"level":3.0'))
    assert "missing or out of place" in magswarm(f"verify {path} --task easy.toml")[1]


def test_the_published_results_pass_and_one_replays(magswarm):
    status, out, _ = magswarm(f"verify {PUBLISHED}")
    assert status == 0, out
    assert "withdrawn" not in out, out
    assert "refuted" not in out
    assert (
        magswarm(f"verify {PUBLISHED}/simulation/Docking-v0/noda-mmh.json --policy noda-mmh --replay 9 --fresh 0")[0]
        == 0
    )
