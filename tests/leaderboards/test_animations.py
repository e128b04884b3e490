import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import baselines
from leaderboards import load_result
from leaderboards.publish import rounded
from leaderboards.results.audit import faults
from leaderboards.results.episode import scores
from leaderboards.results.files import write_record
from leaderboards.run.episodes import Keep, run_episodes
from magswarm_env import MagSwarmEnv, get_task

ERRATIC = """
import os

def act(observation):
    return [os.urandom(1)[0] / 512] * 4 + [0.1] * 4
"""


def benched(magswarm, line):
    assert magswarm(f"bench {line}")[0] == 0
    (path,) = Path("results").glob("*/*.json")
    return path, load_result(path)


def test_the_animations_are_the_median_and_the_worst_episode_as_a_plain_env_runs_them(magswarm):
    _, result = benched(magswarm, "--task FastDock --policy dipole-inverse")
    found = scores(result.task, result.episodes)
    assert [found[result.films[role].seed] for role in ("median", "worst")] == [np.median(found), found.max()]

    animation = result.films["median"]
    env = gym.make("MagSwarm/FastDock-v0").unwrapped
    policy, state = baselines.make("dipole-inverse", env.task), None
    observation, _ = env.reset(seed=animation.seed)
    positions, energy = [env.state.position.ravel()], 0.0
    for _ in range(animation.steps[-1]):
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        positions.append(env.state.position.ravel())
        energy += info["power"] * env.task.hold
    assert np.array(animation.position) == pytest.approx(np.array(positions)[list(animation.steps)], abs=5.1e-5)
    assert np.diff(animation.steps) @ animation.power[1:] * env.task.hold == pytest.approx(energy, rel=5e-3)
    assert animation.error[-1] >= 0.99 * info["position_error"] / env.task.position_tolerance


def test_an_animation_of_a_failure_ends_with_it(magswarm):
    _, result = benched(magswarm, "--task TrackNear --policy zero")
    failures = [each.steps for each in result.episodes if each.ending != "horizon"]
    assert result.films["worst"].steps[-1] == min(failures) < result.task.steps
    assert result.films["worst"].attitude[0] == ()


def test_an_episode_that_comes_out_otherwise_the_second_time_gets_no_animation(magswarm):
    Path("erratic.py").write_text(ERRATIC)
    _, result = benched(magswarm, "--task brief.toml --policy erratic.py:act")
    assert not result.films


def test_verify_finds_an_animation_that_is_not_its_episode(magswarm):
    path, result = benched(magswarm, "--task brief.toml --policy pid")
    median, worst = result.films["median"], result.films["worst"]
    assert "animation of the worst" in faults(result.replace(films={"worst": median}))[0]
    assert "animation of the worst" in faults(result.replace(films={"worst": worst.replace(error=worst.error[1:])}))[0]
    assert "the animations replay" in magswarm(f"verify {path} --policy pid --task brief.toml --fresh 0")[1]
    write_record(path, result.replace(films={"worst": worst.replace(position=worst.position[::-1])}))
    status, out, _ = magswarm(f"verify {path} --policy pid --task brief.toml --fresh 0")
    assert status == 1
    assert "the animations differ" in out


def test_run_writes_a_player_that_stands_alone(magswarm):
    assert magswarm("run --task brief.toml --policy zero --seed 3 --player one/page.html")[0] == 0
    page = Path("one/page.html").read_text("utf-8")
    data = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    assert data["policies"][0]["clips"]["only"]["caption"].startswith("seed 3, score")
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_a_swarms_map_has_each_bodys_worst_error():
    task = get_task("Swarm", bodies=121)
    (outcome,) = run_episodes(task, baselines.make("zero", task), [0], Keep(animation=True))
    film = outcome.animation
    assert film.is_map
    assert film.fits(task, outcome.episode)
    start = MagSwarmEnv(task, detailed_info=True).reset(seed=0)[1]["body_error"]
    assert film.body_errors[0] == pytest.approx(start + 0.05, abs=0.0501)


def test_a_published_film_is_shorter_and_still_replays(magswarm):
    path, result = benched(magswarm, "--task FastDock --policy pid --episodes 59")
    write_record(path, rounded(result), pack=True)
    whole, short = result.films["worst"], load_result(path).films["worst"]
    assert short.position == (*whole.position[:-1:2], whole.position[-1])
    assert max(short.error) == max(whole.error)
    assert np.diff(short.steps) @ short.power[1:] == pytest.approx(np.diff(whole.steps) @ whole.power[1:], rel=5e-3)
    assert "the animations replay" in magswarm(f"verify {path} --policy pid --fresh 0")[1]
