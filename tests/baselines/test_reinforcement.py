import json
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import data_equivalence
from safetensors import safe_open
from safetensors.torch import load_file
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy

import baselines
from baselines.policies.catalogue import find
from baselines.policies.trained import RESIDUAL
from baselines.rl.agent import Agent, Notes
from baselines.sb3 import MagSwarmVecEnv
from baselines.training import rounds as _reinforce
from baselines.training.checkpoint import _optimisers, _tensors, load_checkpoint, save_checkpoint, stored_notes
from baselines.training.critic import CriticObservation
from baselines.training.learners import actor_network, make_learner
from baselines.training.settings import default_settings
from baselines.wrappers import FeatureObservation
from leaderboards import evaluate
from leaderboards.cli import main
from magswarm_env import MagSwarmVectorEnv, ObservationLayout, get_task
from magswarm_env.base.files import sole_writer
from magswarm_env.tasks.ground import GROUND_TASKS

NAME = "magswarm_env:MagSwarm/TrackNear-v0"
SHORT = get_task("Docking").replace(horizon=1.5)
TINY = {"steps": 512, "lanes": 4, "n_steps": 3, "batch_size": 12, "learning_starts": 16, "buffer_size": 600}


def test_sb3s_checker_is_silent(env):
    with warnings.catch_warnings(action="error"):
        check_env(env)


def test_the_adapter_gives_what_sb3s_own_vec_env_gives():
    options = {"max_episode_steps": 30, "disturbance": 200}
    ours, theirs = MagSwarmVecEnv(gym.make_vec(NAME, 4, **options)), make_vec_env(NAME, 4, env_kwargs=options)
    ours.seed(3), theirs.seed(3)
    assert np.array_equal(ours.reset(), theirs.reset())
    endings = set()
    for action in np.random.default_rng(0).uniform(-1, 1, (90, 4, 8)):
        (*mine, infos), (*expected, wanted) = ours.step(action), theirs.step(action)
        assert data_equivalence(mine, expected, exact=True)
        for lane in np.flatnonzero(mine[2]):
            got, want = infos[lane], wanted[lane]
            assert np.array_equal(got["terminal_observation"], want["terminal_observation"])
            assert got["TimeLimit.truncated"] == want["TimeLimit.truncated"]
            assert got["episode"]["l"] == want["episode"]["l"]
            assert got["episode"]["r"] == pytest.approx(want["episode"]["r"], abs=1e-5)
            endings.add(got["TimeLimit.truncated"])
    assert endings == {True, False}


@pytest.mark.slow
def test_plain_ppo_and_a_baseline_in_evaluate_policy():
    model = PPO("MlpPolicy", NAME, n_steps=64, seed=0, device="cpu").learn(128)
    assert len(evaluate(get_task("TrackNear").replace(horizon=1.5), model).episodes) == 59
    env = MagSwarmVecEnv(gym.make_vec(NAME, 4))
    env.seed(0)
    assert evaluate_policy(baselines.make("noda-mmh", "TrackNear"), env, 8)[0] > 200


@pytest.mark.slow
def test_subprocess_envs_under_every_start_method(tmp_path):
    (script := tmp_path / "train.py").write_text(f"""
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv
if __name__ == "__main__":
    expected = make_vec_env({NAME!r}, 1, seed=0).reset()
    for method in ("fork", "forkserver", "spawn"):
        env = make_vec_env({NAME!r}, 1, seed=0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={{"start_method": method}})
        print((env.reset() == expected).all(), env.step([[0.0] * 8])[1][0] > 0)
        env.close()
""")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=400)
    assert done.stdout.split() == ["True"] * 6, done.stderr


def learner(algorithm, actions, seed=0, **changes):
    defaults = default_settings(algorithm, actions, SHORT) | changes
    settings = {name: TINY.get(name, value) for name, value in defaults.items()}
    named = {"algorithm": algorithm, "actions": actions, "task": SHORT.id, "fingerprint": SHORT.fingerprint, "seed": 0}
    notes = Notes(**named, observation_names=ObservationLayout(SHORT).names, settings=settings)
    return make_learner(algorithm, actions, SHORT, seed, settings), notes


@pytest.mark.parametrize(
    ("algorithm", "actions"),
    [("ppo", "amplitude"), ("ppo", "residual"), ("ppo", "wrench"), ("sac", "wrench"), ("recurrent-ppo", "wrench")],
)
def test_the_stored_agent_acts_as_the_torch_model_does_across_episodes(algorithm, actions, monkeypatch):
    monkeypatch.setattr("baselines.training.settings._episode_steps", lambda task: task.steps)
    model, notes = learner(algorithm, actions)
    agent, plain = Agent(SHORT, actor_network(model.learn(96)), notes), MagSwarmVecEnv(MagSwarmVectorEnv(SHORT, 4))
    model.env.seed(1), plain.seed(1)
    seen, observation, state, done, hidden = model.env.reset(), plain.reset(), None, None, None
    for _ in range(20):
        action, state = agent.predict(observation, state, done)
        output, hidden = model.predict(seen, hidden, done, deterministic=True)
        seen = model.env.step(output)[0]
        observation, _, done, _ = plain.step(action)
        assert plain.env.state.velocity == pytest.approx(model.env.env.unwrapped.state.velocity, rel=1e-3, abs=1e-7)


def test_the_critic_sees_the_true_errors_as_the_actor_sees_their_estimates():
    task = get_task("PlanarDock", noise=0)
    env = CriticObservation(FeatureObservation(MagSwarmVectorEnv(task, 3, privileged_info=True)), task)
    seen, _ = env.reset(seed=0)
    first = len(env.unwrapped.observation_names)
    assert seen[:, -6:] == pytest.approx(seen[:, first : first + 6], abs=1e-3)
    assert np.abs(seen[:, -6::2]).min() > 0.1


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_checkpoint_holds_the_whole_learner(algorithm, tmp_path):
    (model, notes), (other, _), path = learner(algorithm, "wrench"), learner(algorithm, "wrench", 1), tmp_path / "c"
    save_checkpoint(path, model.learn(96), notes, actor_network(model))
    assert np.array_equal(load_checkpoint(path, other, notes)[1].weights[2], actor_network(model).weights[2])
    torch.testing.assert_close(_tensors(other), _tensors(model))
    torch.testing.assert_close(*([o.state_dict()["state"] for o in _optimisers(m)] for m in (other, model)))
    with pytest.raises(ValueError, match="another seed"):
        load_checkpoint(path, other, notes.model_copy(update={"seed": 5}))


def narrow_learner(algorithm):
    """As in the stored checkpoints, whose layers are two wide, and whose critics see what their actors see."""
    model, notes = learner(algorithm, "wrench", privileged_critic=False)
    model.policy_kwargs["net_arch"], model.buffer_size, model.replay_buffer_class = [2, 2], 16, None
    vars(model).update({"replay_buffer": None} if algorithm == "sac" else {})
    model._setup_model()
    return model, notes


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_stored_checkpoints_open_whole(algorithm, tmp_path):
    sample, (model, wanted) = (
        Path(__file__).parents[1] / f"formats/checkpoint-{algorithm}-v1.safetensors",
        narrow_learner(algorithm),
    )
    wanted = wanted.replace(settings=stored_notes(sample).settings)  # as `train_agent` does
    save_checkpoint(tmp_path / "again", model, *load_checkpoint(sample, model, wanted))
    with safe_open(sample, "pt") as stored, safe_open(tmp_path / "again", "pt") as again:
        assert json.loads(again.metadata()["magswarm"]) == json.loads(stored.metadata()["magswarm"])
    torch.testing.assert_close(load_file(tmp_path / "again"), load_file(sample), rtol=0, atol=0)


def test_the_command_resumes_after_an_interruption_and_its_agent_is_scored(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_reinforce, "ROUNDS", 3)
    (tmp_path / "short.toml").write_text(
        'format = "magswarm-task"\nversion = 1\nbase = "TrackNear"\n[task]\nhorizon = 3.0'
    )
    command = ["train", "ppo", "--task", "short.toml", "--steps", "49152", "--out", "run"]
    try_out, calls = _reinforce.try_out, []

    def interrupt_the_second(*args):
        calls.append(args)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return try_out(*args)

    monkeypatch.setattr(_reinforce, "try_out", interrupt_the_second)
    assert main(command) == 130
    (first,) = baselines.load_agent("run/agent.safetensors", "short.toml").notes.curve
    assert main(command) == 0
    curve = baselines.load_agent("run/agent.safetensors", "short.toml").notes.curve
    assert curve[0] == first
    assert [point.steps for point in curve] == [16384, 32768, 49152]
    assert len(calls) == 4
    assert (tmp_path / "run/curve.png").exists()
    suggestion = capsys.readouterr().out.split("Score it: magswarm ")[1]
    assert main([*suggestion.split(), "--json"]) == 0
    assert '"failures": 0' in capsys.readouterr().out
    assert main([*command, "--seed", "1"]) == 2
    assert main([*command, "--steps", "65536"]) == 0  # a finished run goes on
    longer = baselines.load_agent("run/agent.safetensors", "short.toml").notes.curve
    assert longer[:3] == curve
    assert longer[-1].steps >= 65536
    assert main([*command, "--steps", "20000"]) == 2
    assert "steps already" in capsys.readouterr().err
    with sole_writer(Path("run")):
        assert main([*command, "--steps", "99999"]) == 2
    assert "another run is writing run" in capsys.readouterr().err
    with pytest.raises(ValueError, match="observation is not that of Docking"):
        baselines.load_agent("run/agent.safetensors", "Docking")


SHIPPED = [("ppo", task.name) for task in GROUND_TASKS] + [("sac", "TrackNear-v0"), ("sac", "Docking-v0")]


@pytest.mark.parametrize(("name", "task"), SHIPPED)
def test_a_shipped_agent_is_as_good_as_its_record_says(name, task):
    agent = baselines.make(name, task)
    notes, (kept,) = agent.notes, [point for point in agent.notes.curve if point.steps == agent.notes.kept]
    assert notes.algorithm == name
    assert notes.fingerprint == get_task(task).fingerprint
    assert (find(name).remark(get_task(task)) == RESIDUAL) == (notes.actions == "residual")
    assert notes.settings == default_settings(name, notes.actions, get_task(task))
    assert _reinforce.try_out(get_task(task), agent) == pytest.approx((kept.mean_reward, kept.score), rel=0.05)


def test_ppo_on_raw_amplitudes_solves_track_near():
    assert baselines.make("ppo", "TrackNear").notes.actions == "amplitude"
    assert evaluate("TrackNear", "ppo").score <= 1


@pytest.mark.parametrize(
    ("algorithm", "actions", "task"),
    [("recurrent-ppo", "wrench", get_task("TrackNear")), ("ppo", "edge-wrench", get_task("Swarm", bodies=4))],
)
def test_the_other_learners_train_and_come_back_from_a_checkpoint(algorithm, actions, task, tmp_path, monkeypatch):
    monkeypatch.setattr(_reinforce, "ROUNDS", 1)
    task = task.replace(horizon=8 * task.hold)
    notes = _reinforce.train_agent(algorithm, actions, task, 0, 1, tmp_path, lambda _: None)
    (tmp_path / "agent.safetensors").unlink()
    assert _reinforce.train_agent(algorithm, actions, task, 0, 1, tmp_path, lambda _: None) == notes
    (kept,) = notes.curve
    agent = baselines.load_agent(tmp_path / "agent.safetensors", task)
    assert _reinforce.try_out(task, agent) == pytest.approx((kept.mean_reward, kept.score))
