"""No episode that shapes a baseline is one that the evaluator uses."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from baselines.seeds import first_training_seed
from baselines.training import rounds as training
from leaderboards.cli import main
from leaderboards.entries.identity_check import CHECK_SEEDS
from leaderboards.results.result import unscored_seeds
from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.tasks import save_task

TASK = get_task("Formation6DoF")
TASK = TASK.replace(horizon=8 * TASK.hold)
SCORED = sorted({*range(1000), *unscored_seeds(range(1000)), *range(10**9, 10**9 + 1000), *CHECK_SEEDS})


@pytest.fixture
def starts(monkeypatch):
    """The first observation of each episode that a batch is reset to, and whether the evaluator has the same one."""
    scored = {start.tobytes() for start in MagSwarmVectorEnv(TASK, len(SCORED)).reset(seed=SCORED)[0]}
    assert len(scored) == len(SCORED)  # so a start tells its episode
    found = {}
    reset = MagSwarmVectorEnv.reset

    def watched(self, *, seed=None, options=None):
        observation, info = reset(self, seed=seed, options=options)
        for start in observation[(options or {}).get("reset_mask", np.s_[:])]:
            found[start.tobytes()] = start.tobytes() in scored
        return observation, info

    monkeypatch.setattr(MagSwarmVectorEnv, "reset", watched)
    return found


@pytest.mark.parametrize(("algorithm", "seed"), [("ppo", 0), ("ppo", 10**9), ("sac", 0), ("sac", 900)])
def test_training_meets_no_episode_of_the_evaluators_even_when_it_resumes(
    algorithm, seed, starts, tmp_path, monkeypatch
):
    defaults = training.default_settings
    small = {"lanes": 128, "n_steps": 16} | ({"buffer_size": 4096} if algorithm == "sac" else {})
    monkeypatch.setattr(training, "default_settings", lambda *run: defaults(*run) | small)
    command = ["train", algorithm, "--task", str(save_task(TASK, tmp_path / "task.toml")), "--actions", "amplitude"]
    command += ["--seed", str(seed), "--steps", "4096", "--out", str(tmp_path / "run")]

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "draw_curve", interrupt)  # which follows the first checkpoint
    assert main(command) == 130
    before = len(starts)
    monkeypatch.setattr(training, "draw_curve", lambda *_: None)
    assert main(command) == 0
    assert before >= 128 + 64  # the lanes, and the validation
    assert len(starts) >= before + 128
    assert not any(starts.values())


def test_tuning_meets_no_episode_of_the_evaluators(starts, tmp_path):
    task = str(save_task(TASK, tmp_path / "task.toml"))
    assert main(["tune", "--task", task, "--policy", "exact-model", "--budget", "118", "--episodes", "60"]) == 0
    assert len(starts) == 59 + 60  # so the confirmation's are fresh
    assert not any(starts.values())


@given(st.integers(0, 2**31), st.integers(0, 10**11))
@example(0, 0)
@example(0, 2)
def test_the_lanes_of_any_run_count_up_from_past_the_evaluators_seeds(seed, steps_done):
    assert first_training_seed(seed, steps_done) > max(SCORED)
