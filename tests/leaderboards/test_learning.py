import numpy as np
import pytest

from baselines import load_agent
from baselines.policies.trained import weights_file
from baselines.rl.agent import read_agent
from baselines.training.settings import default_settings
from leaderboards.results.files import PUBLISHED, read_record, write_record
from leaderboards.results.learning import Learning, band
from leaderboards.study import STUDIES, Study, conduct
from magswarm_env import get_task


def test_the_band_is_of_the_middle_runs_and_an_outlier_does_not_move_its_mean():
    values = np.array([[1.0, 1.0], [2.0, 2.0], [3.0, 3.0], [7.0, 7.0], [9.0, 900.0]])
    mean, low, high = band(values)
    assert mean.tolist() == [4.0, 4.0]
    resampled = np.sort(np.random.default_rng(0).choice(values[:, 0], (200_000, 5)))[:, 1:4].mean(axis=1)
    assert [low[0], high[0]] == pytest.approx(np.percentile(resampled, [5, 95]), abs=0.34)


def test_a_study_hands_over_its_median_seed_and_its_record_verifies(magswarm, tmp_path):
    task = get_task("BearingAngle").replace(horizon=3.0)
    record, agent = conduct(Study("mine", "ppo", task, seeds=3), tmp_path, steps=1)
    middle = sorted(record.runs, key=lambda run: run.score)[1]
    assert len({run.score for run in record.runs}) == 3
    assert load_agent(agent, task).notes.seed == middle.seed
    path = write_record(tmp_path / "study.json", record, pack=True)
    assert read_record(path, Learning) == record
    assert magswarm(f"verify {path}")[0] == 0
    write_record(path, record.replace(runs=[run.replace(solved=True) for run in record.runs]))
    status, out, _ = magswarm(f"verify {path}")
    assert status == 1
    assert "is given as solved" in out


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: f"{study.policy}-{study.task.name}")
def test_the_shipped_agent_is_the_median_run_of_the_default_training(study):
    record = read_record(PUBLISHED / "learning" / study.task.name / f"{study.policy}.json", Learning)
    _, notes = read_agent(weights_file(study.policy, study.task.id))
    middle = sorted(record.runs, key=lambda run: run.score or np.inf)[study.seeds // 2]
    assert [run.seed for run in record.runs] == list(range(study.seeds))
    assert notes.algorithm == study.algorithm
    assert notes.actions == study.actions
    assert notes.seed == record.median.seed
    assert record.median.score == middle.score
    assert [point.mean_reward for point in notes.curve] == pytest.approx(record.median.mean_reward, abs=1e-4)
    assert notes.settings == record.settings == default_settings(study.algorithm, study.actions, study.task)
