"""A file of each stored format and version, as a release wrote it. The samples never change.

Those of the task file and the checkpoints are opened in `test_task_file.py` and `test_reinforcement.py`.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file

import baselines
from baselines.coil_model import LearnedCoupling
from leaderboards import load_result
from leaderboards.cli import main
from leaderboards.results.audit import check_task, faults
from leaderboards.results.case import Case
from leaderboards.results.confirmation import Confirmation, result_digest
from leaderboards.results.files import read_record
from leaderboards.results.gap import Gap
from leaderboards.results.learning import Learning
from leaderboards.results.result import Result
from leaderboards.results.robustness import Robustness
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling
from tests.logs import read_log

HERE = Path(__file__).parent


@pytest.mark.parametrize("path", sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def test_a_record_opens_whole_and_is_sound(path):
    record = read_record(path, Result, Robustness, Gap, Confirmation, Case, Learning)
    compact = {"compact": path.stem not in ("result-v1", "result-v2", "robustness-v1", "case-v1")}
    assert record.model_dump(mode="json", exclude_unset=True, context=compact) == json.loads(path.read_text())
    assert isinstance(record, Gap | Confirmation | Case | Learning) or (check_task(record).verdict, faults(record)) == (
        "ok",
        [],
    )


@pytest.mark.parametrize(("version", "policy"), [(1, "zero"), (2, "noda-mmh"), (3, "noda-mmh"), (4, "noda-mmh")])
def test_a_result_replays_and_is_saved_again_as_it_was(version, policy, tmp_path):
    stored = load_result(path := HERE / f"result-v{version}.json")
    assert json.loads(stored.save(tmp_path).read_text()) == json.loads(path.read_text())
    assert main(["verify", str(path), "--policy", policy, "--fresh", "0"]) == 0


@pytest.mark.parametrize("name", ["robustness-v1", "robustness-v2", "robustness-v3", "case-v1", "case-v2"])
def test_a_record_verifies_with_its_policy(name):
    policy = json.loads((HERE / f"{name}.json").read_text())["policy"]
    assert main(["verify", str(HERE / f"{name}.json"), "--policy", policy, "--fresh", "0"]) == 0


def test_a_confirmation_still_belongs_to_its_result():
    confirmation, result = (
        read_record(HERE / "confirmation-v1.json", Confirmation),
        load_result(HERE / "result-v3.json"),
    )
    assert confirmation.result == result_digest(result)
    assert not confirmation.refutes(result)


def test_a_log_opens_whole():
    task, rows = get_task("TrackNear"), np.genfromtxt(HERE / "log-v1.csv", delimiter=",", skip_header=2)
    log = read_log(HERE / "log-v1.csv", task)
    amperes = log.amplitudes[..., :2].reshape(len(rows), -1) / (120 * np.pi * 0.075**2)
    assert np.c_[log.time, log.ranges * 1e3, log.ages * 1e3, amperes] == pytest.approx(np.c_[rows[:, 2], rows[:, 4:]])
    assert log.backend == "virtual-rig"


def test_a_log_with_outliers_opens_whole():
    task, rows = get_task("TrackNear"), np.genfromtxt(HERE / "log-v2.csv", delimiter=",", skip_header=2)
    log = read_log(HERE / "log-v2.csv", task)
    assert np.c_[log.time, log.ranges * 1e3] == pytest.approx(rows[:, [2, 5]], nan_ok=True)
    assert rows[:, 4].sum() > 0


def test_a_recurrent_agent_opens_whole_and_remembers():
    agent = baselines.load_agent(path := HERE / "agent-v2.safetensors", "TrackNear")
    assert np.array_equal(agent._network.gates.weights[0], load_file(path)["1.weight0"])
    _, state = agent.predict(np.full(4, 0.5))
    assert agent.notes.algorithm == "recurrent-ppo"
    assert state.hidden.any()


def test_a_coil_model_opens_whole():
    model, pose = LearnedCoupling.load(HERE / "coil-model-v1.safetensors"), ([0.2, 0.05, 0], np.eye(3), np.eye(3))
    exact = coupling(*pose, Coil(radius=0.075))
    assert model(*pose, Coil(radius=0.075)) == pytest.approx(exact, abs=0.002 * np.abs(exact).max())
    assert np.array_equal(model._network.weights[0], load_file(HERE / "coil-model-v1.safetensors")["weight0"])


def test_a_coil_model_of_several_networks_opens_whole():
    model = LearnedCoupling.load(path := HERE / "coil-model-v2.safetensors")
    pose = [0.2, 0.05, 0], np.eye(3), np.eye(3), Coil(radius=(0.075, 0.01), height=(0, 0.12), axes=2)
    exact = coupling(*pose)
    assert model(*pose) == pytest.approx(exact, abs=0.02 * np.abs(exact).max())  # it had only 1,000 steps
    assert np.array_equal(model._parts[3].network.weights[2], load_file(path)["3.weight2"])


def test_an_allocation_network_and_an_agent_still_solve_their_task():
    task, agent = get_task("TrackNear"), baselines.load_agent(HERE / "agent-v1.safetensors")
    assert agent.notes.actions == "amplitude"
    assert len(agent.notes.curve) >= 20
    for policy in (agent, baselines.make("noda-mmh", task, network=HERE / "noda-v1.safetensors")):
        assert all(outcome.episode.position_error < 2e-3 for outcome in run_episodes(task, policy, range(3)))
