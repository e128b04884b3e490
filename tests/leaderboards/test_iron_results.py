"""A result with `coil="iron"` is one of the shipped task, with an option."""

import baselines
from baselines.coil_model import LearnedCoupling
from leaderboards import evaluate
from leaderboards.cli import main
from leaderboards.results.audit import task_changes
from leaderboards.results.wording import task_label
from leaderboards.run.worker_cache import flipped_model
from magswarm_env import get_task
from magswarm_env.tasks.ground import IRON_COIL

IRON = get_task("TrackNear", coil="iron")


def test_it_verifies_and_is_labelled(tmp_path):
    path = evaluate(IRON, "learned-model").save(tmp_path)
    assert main(["verify", str(path), "--fresh", "0"]) == 0
    assert task_changes(IRON) == []
    assert task_label(IRON).split()[1:] == ["coil=iron"]
    assert task_label(get_task("TrackNear", coil="air")) == "TrackNear-v0"


def test_another_rod_or_another_mass_is_a_change():
    for change in ({"coil": IRON_COIL.replace(peak=20.0)}, {"mass": 1.0}):
        assert task_changes(IRON.replace(bodies=tuple(body.replace(**change) for body in IRON.bodies))) == ["bodies"]


def test_the_policy_and_the_bit_flips_have_the_iron_model():
    model = LearnedCoupling.shipped(IRON_COIL)
    assert baselines.make("learned-model", IRON).coil_model is model
    assert flipped_model(1, IRON).ancestors[0] is model


def test_a_label_does_not_list_the_wheels_of_a_large_swarm():
    assert task_label(get_task("OrbitArray", bodies=256)).split()[1:] == ["bodies=256"]
    assert task_label(get_task("Formation6DoF", wheels=[1])).split()[1:] == ["wheels=1"]
