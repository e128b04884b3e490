"""`magswarm train` with hyperparameters and several seeds, sets of agents, and `magswarm record`."""

import csv
import json
import os
from pathlib import Path

import minari
import numpy as np
import pytest

import baselines
from baselines.rl.agent import read_agent
from baselines.training.runs import Run, train_all
from leaderboards.results.across_seeds import aggregate
from leaderboards.results.files import read_record
from leaderboards.results.learning import Learning
from magswarm_env import get_task
from magswarm_env.base.progress import progress_bars

SAMPLE = Path(__file__).parents[1] / "formats/learning-v1.json"
TINY = "train ppo --task brief.toml --actions acceleration --steps 64 --set lanes=4 --config mine.toml"


@pytest.fixture
def _config(magswarm):
    Path("mine.toml").write_text("n_steps = 16\nbatch_size = 32\nwidth = 8\nlanes = 100\n", encoding="utf-8-sig")


@pytest.mark.usefixtures("_config")
def test_several_seeds_take_their_settings_are_logged_and_are_scored_as_one(magswarm):
    status, out, err = magswarm(f"{TINY} --seeds 2 --out runs")
    assert status == 0, err
    actor, notes = read_agent("runs/1/agent.safetensors")
    assert (notes.seed, notes.settings["lanes"], actor.weights[1].shape) == (1, 4, (8, 8))
    with Path("runs/1/progress.csv").open() as file:
        assert [float(row["mean_reward"]) for row in csv.DictReader(file)] == [p.mean_reward for p in notes.curve]
    (events,) = Path("runs/1/tensorboard").iterdir()
    assert b"train/value_loss" in events.read_bytes()
    assert "--agents 'runs/*'" in out
    *rows, whole = json.loads(magswarm("bench --task brief.toml --agents runs/* --timeout 0 --json")[1])
    assert whole["interquartile_mean"] == pytest.approx(np.mean([min(row["score"] or 10, 10) for row in rows]))
    assert (whole["runs"], whole["steps"]) == (2, 64)
    assert "other settings" in magswarm(f"{TINY} --out runs/0 --set gamma=0.9")[2]
    assert magswarm(f"{TINY} --out runs/2 --seed 2 --set gamma=0.9")[0] == 0
    assert "were not trained alike" in magswarm("bench --task brief.toml --agents runs")[2]


@pytest.mark.slow
@pytest.mark.usefixtures("_config")
def test_runs_side_by_side_are_those_in_turn(magswarm):
    for jobs in (1, 2):
        assert magswarm(f"{TINY} --seeds 2 --jobs {jobs} --out {jobs}")[0] == 0
    alone, together = (read_agent(f"{jobs}/1/agent.safetensors")[0] for jobs in (1, 2))
    np.testing.assert_array_equal(alone.weights[0], together.weights[0])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ppo --set gama=0.9", "gamma"),
        ("ppo --set gamma=1.5", "gamma: input should be less than 1"),
        ("ppo --set lanes=2.5", "lanes"),
        ("ppo --set gamma", "KEY=VALUE"),
        ("sac --set clip_range=0.1", "setting of sac"),
        ("ppo --config absent.toml", "absent.toml"),
        ("ppo --device abacus", "cannot use the device"),
        ("mappo", "needs a lattice"),
    ],
)
def test_a_wrong_setting_is_named(magswarm, words, cause):
    status, _, err = magswarm(f"train {words} --task TrackNear")
    assert status == 2
    assert cause in err


def study(scores):
    sample = read_record(SAMPLE, Learning)
    runs = [sample.runs[0].replace(seed=seed, score=score, solved=False) for seed, score in enumerate(scores)]
    return sample.replace(runs=runs)


def test_the_interval_resamples_within_each_task():
    """Pooled, these would vary. A failure counts as the cap."""
    found = aggregate([study([1.0] * 4), study([None] * 4)])
    assert found.interval == (5.5, 5.5)
    assert found.mean == 5.5
    assert aggregate([study([0.1, 2.0, 4.0, 9.0])]).mean == 3.0


def test_a_recorded_episode_is_the_single_env_s(magswarm, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(Path("sets").resolve()))
    line = "record --task brief.toml --policy pid --episodes 3 --seed 7 --dataset mine/pid-v0"
    status, _, err = magswarm(line)
    assert status == 0, err
    data = minari.load_dataset("mine/pid-v0")
    env, policy = data.recover_environment(), baselines.make("pid", get_task("brief.toml"))
    observation, state = env.reset(seed=9)[0], None
    episode = data[2]
    for action, after, reward in zip(episode.actions, episode.observations[1:], episode.rewards, strict=True):
        wanted, state = policy.predict(observation, state)
        observation, paid, _, truncated, _ = env.step(wanted)
        np.testing.assert_allclose([*action, *after, reward], [*wanted, *observation, paid], atol=1e-5)
    assert truncated
    assert "exists" in magswarm(line)[2]
    assert "no id of Minari's" in magswarm(line.replace("mine/pid-v0", "../pid"))[2]


class Fatal:
    """It ends any other process that it is sent to."""

    def __reduce__(self):
        return exec, (f"import os; os.getpid() == {os.getpid()} or os._exit(9)",)


@pytest.mark.slow
def test_a_run_whose_process_dies_is_reported_and_not_waited_for():
    runs = [Run("ppo", "wrench", get_task("TrackNear"), seed, Path(str(seed)), Fatal()) for seed in range(2)]
    with progress_bars() as bars, pytest.raises(ValueError, match="process has died"):
        train_all(runs, 2, bars)
