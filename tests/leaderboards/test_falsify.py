"""`magswarm falsify` finds a planted failure, and its case replays."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest

from leaderboards import evaluate, load_result
from leaderboards.entries.sources import Source
from leaderboards.results.audit import faults
from leaderboards.results.case import Case
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED, read_record, write_record
from leaderboards.results.variation import Bump, Variation
from leaderboards.run.draws import episode_draws, episode_numbers
from leaderboards.run.falsify import falsify_job
from leaderboards.run.pools import InProcess, LocalPool
from leaderboards.run.rows import Row, episodes_job
from leaderboards.run.runner import run_job
from leaderboards.run.varied import varied_env
from leaderboards.run.worker_cache import WorkerCache
from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.simulator.dice import EDGE, Dice
from magswarm_env.view import View

TASK = get_task("Docking").replace(horizon=1.5, position_tolerance=1.0, noise=0.1)


class Planted:
    """It spins a body the harder the nearer its start is to one point, and fails at that point."""

    centre = np.array([1.07, -0.3])  # the observed position error and angle

    def __init__(self, radius):
        self.radius = radius

    @classmethod
    def distance(cls, observation):
        return np.linalg.norm((observation[..., [0, 2]] - cls.centre) / [0.2, 0.7], axis=-1, keepdims=True)

    def predict(self, observation, state=None, **_):
        distance = self.distance(observation) if state is None else state
        strength = np.where(distance < self.radius, np.nan, np.exp(-distance / 0.3))
        return strength * np.array([0, 1, 0, 0, 1, 0, 0, 0]), distance


@pytest.fixture(scope="module")
def planted():
    """Its radius holds one start in 10,000: the starts are uniform on a square of side 2."""
    policy = Planted(np.sqrt(4e-4 / np.pi))
    starts = MagSwarmVectorEnv(TASK, 20_000).reset(seed=0)[0]
    assert np.mean(Planted.distance(starts) < 10 * policy.radius) == pytest.approx(0.01, rel=0.2)
    return policy


def search(policy, seed, episodes=2000):
    with contextlib.closing(InProcess(WorkerCache(policy))) as pool:
        return run_job(falsify_job(Row(Source.of_object(policy), TASK, [0]), episodes, seed), pool)


@pytest.mark.parametrize("seed", range(2))
def test_it_finds_a_failure_that_one_episode_in_ten_thousand_has(planted, seed):
    case = search(planted, seed)
    assert case.score is None
    assert case.episode.ending == "policy_fault"
    assert case.searched <= 2000
    assert Planted.distance(varied_env(TASK, 1, case.variations).reset(seed=case.episode.seed)[0]) < planted.radius


@pytest.mark.parametrize("policy", ["pid", "ppo-scratch"])
def test_it_beats_the_worst_of_ten_times_as_many_episodes(policy):
    task = get_task("TrackNear")
    case = run_job(falsify_job(Row(Source.named(policy), task, [0]), 100, 0), InProcess())
    published = load_result(PUBLISHED / f"simulation/TrackNear-v0/{policy}.json")
    assert case.score > scores(task, published.episodes).max()
    assert case.film.fits(task, case.episode)
    assert faults(case) == []
    louder = case.variation.bump.replace(sigmas={"range[0-1].x": 3.2})
    assert "the limit is 3.09" in faults(case.replace(variation=case.variation.replace(bump=louder)))[0]
    assert "no draw 'mass'" in faults(case.replace(variation=Variation(draws={"mass": 0.0})))[0]


@pytest.mark.parametrize("name", ["Docking", "Faults5", "Array16", "Assemble3", "ranges"])
def test_chosen_draws_are_those_of_the_task(name):
    """With the numbers of another seed, an episode has that seed's draws. At their ends they bracket those of all."""
    ranges = ({"key": "bodies.1.mass", "min": 1, "max": 2},)
    task = get_task("Docking").replace(randomised=ranges) if name == "ranges" else get_task(name)
    names = Dice(task).names
    rows = [episode_numbers(task, [7])[0].tolist(), [-EDGE] * len(names), [EDGE] * len(names)]
    env = varied_env(task, 3, [Variation(draws=dict(zip(names, row, strict=True))) for row in rows])
    env.reset(seed=0)
    seeded = episode_draws(task, range(50))
    for draw, (copied, least, most) in View(env).draws().items():
        assert copied == pytest.approx(seeded[draw][7], rel=1e-5, abs=1e-12), draw
        assert draw.startswith("earth") or min(least, most) <= seeded[draw].min() <= seeded[draw].max() <= max(
            least, most
        )


def test_a_bump_is_as_many_deviations_of_the_sensors_own_noise_as_it_says():
    task = get_task("TrackNear", disturbance=0).replace(horizon=15.0)
    task = task.replace(bodies=tuple(body.replace(start_spread=0.0) for body in task.bodies))
    bumped = Variation(bump=Bump(centre=7.0, width=1.0, sigmas={"range[0-1].x": 3.0}))
    env = varied_env(task, 40, [bumped, *[Variation()] * 39])
    env.reset(seed=[0, *range(39)])
    readings = []
    for _ in range(task.steps):
        env.step(np.zeros((40, 8)))
        readings.append(View(env).readings()[:, 0, 0])
    with_bump, *plain = np.transpose(readings)
    assert np.linalg.norm(with_bump - plain[0]) / np.std(plain) == pytest.approx(3.0, rel=0.04)
    assert np.argmax(with_bump - plain[0]) == round(7.0 / task.hold) - 1


def test_a_search_from_a_result_finds_nothing_milder_than_that_has(magswarm):
    result = evaluate("brief.toml", "zero", 200, seed=5000)
    line = f"falsify --task brief.toml --policy zero --episodes 10 --json --start-from {result.save('old')}"
    assert json.loads(magswarm(line)[1])["score"] >= scores(result.task, result.episodes).max()
    assert "is not of simulated episodes of this task" in magswarm(f"{line} --option noise=2")[2]


def test_a_case_is_worse_than_a_sample_and_replays(magswarm):
    found = json.loads(magswarm("falsify --task brief.toml --policy zero --episodes 200 --json")[1])
    sample = evaluate("brief.toml", "zero", 200)
    assert found["episodes"] == 200
    assert found["score"] > max(e.position_error for e in sample.episodes) / 2e-3
    status, out, _ = magswarm(f"run --case {found['case']} --trace t.csv --video v.gif")
    assert (status, f"seed {found['seed']}" in out, "this replays it" in out, Path("run.png").exists()) == (
        0,
        *[True] * 3,
    )
    assert "is another outcome" in magswarm(f"run --case {found['case']} --policy random")[1]
    assert "worst: 1 episodes replay" in magswarm("verify results --task brief.toml --policy zero")[1]
    sample.save("results"), evaluate("brief.toml", "random").save("results")
    magswarm("board results")
    assert Path("board/tables/leaderboard.csv").read_text().count(str(found["score"])) == 1
    case = read_record(found["case"], Case)
    mildest = min(sample.episodes, key=lambda episode: episode.position_error)
    milder = case.replace(episode=mildest, score=scores(case.task, [mildest])[0], variation=None, film=None)
    write_record(Path(found["case"]), milder)
    magswarm("board results")
    assert str(milder.score) not in Path("board/tables/leaderboard.csv").read_text()


def test_a_case_runs_only_the_code_that_it_was_found_with(magswarm):
    Path("p.py").write_text("def act(observation):\n    return [0] * 8\n")
    case = json.loads(magswarm("falsify --task brief.toml --policy p.py:act --episodes 10 --json --timeout 0")[1])[
        "case"
    ]
    assert "this replays it" in magswarm(f"run --case {case}")[1]
    Path("p.py").write_text("open('sprung', 'w').close()")
    status, _, err = magswarm(f"run --case {case}")
    assert status == 2
    assert "name a --policy" in err
    assert not Path("sprung").exists()


def test_each_episode_keeps_its_own_variation_when_a_batch_ends_the_policys_process(tmp_path):
    (tmp_path / "fragile.py").write_text(
        "import os, numpy as np\n"
        "class Policy:\n"
        "    def predict(self, observation, **_):\n"
        "        if observation.ndim == 2 and len(observation) > 1:\n"
        "            os._exit(3)\n"
        "        return np.zeros((*observation.shape[:-1], 8)), None\n"
    )
    variations = [Variation(draws={"bodies.1.position.x": place}) for place in (-0.9, 0.0, 0.9)]
    found = []
    for name, pool in ((f"{tmp_path}/fragile.py:Policy", LocalPool(1)), ("zero", InProcess())):
        with contextlib.closing(pool):
            row = Row(Source.named(name, timeout=60), TASK, [0, 0, 0], variations=variations)
            found.append([outcome.episode.position_error for outcome in run_job(episodes_job(row), pool)])
    assert found[0] == found[1] == sorted(set(found[1]))
