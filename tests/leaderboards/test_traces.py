"""`magswarm run --trace`, and the draws that go with a result's worst episodes."""

from pathlib import Path

import numpy as np
import pytest

import baselines
from leaderboards import evaluate
from leaderboards.results.worst_draws import worst_draws
from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.view import View

TELLING = """
import numpy as np
class Full:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tile([0.6, 0, 0.8, 0], 2) * [2, 2, 2, 2, 0.1, 0.1, 0.1, 0.1], (state or 0) + 1
    def trace(self, observation, state):
        return {"calls": state or 0}
"""


def table(path):
    names, *rows = (line.split(",") for line in Path(path).read_text().splitlines())
    assert {row.pop() for row in rows} == {"magswarm-trace-1"}
    return dict(zip(names[:-1], np.array([[float(cell or "nan") for cell in row] for row in rows]).T, strict=True))


@pytest.mark.parametrize("name", ["pid", "kalman"])
def test_a_trace_is_the_episode_as_a_user_would_fly_it(magswarm, name):
    assert magswarm(f"run --task brief.toml --policy {name} --seed 3 --trace out/t.csv")[0] == 0
    trace = table("out/t.csv")
    task = get_task("brief.toml")
    policy = baselines.make(name, task)
    env = MagSwarmEnv(task, observe=policy.observe)
    observation, _ = env.reset(seed=3)
    state = None
    for step in range(task.steps):
        action, state = policy.predict(observation, state)
        assert trace["true.position[1].x"][step] == pytest.approx(env.state.position[1, 0])
        assert trace["estimate.position_error[0-1].x"][step] == pytest.approx(
            env.decode(observation).position_error[0, 0]
        )
        assert trace["action[0]"][step] == pytest.approx(action[0], abs=1e-6)
        observation, _, _, _, info = env.step(action)
        assert trace["power"][step] == pytest.approx(info["power"])
    assert trace["time"][-1] == pytest.approx(task.horizon)
    assert set(trace["draw.mass[1]"].round(6)) == {View(env).hidden["mass"][0, 1].round(6)}
    # It is too far out at the start, so it is told to come back.
    assert trace["policy.commanded.position_error[0-1].x"][0] < 0 < trace["policy.estimate.position_error[0-1].x"][0]
    assert Path("out/t-trace.png").read_bytes().startswith(b"\x89PNG")


def test_a_trace_shows_saturation_and_what_the_policy_tells(magswarm):
    Path("own.py").write_text(TELLING)
    assert magswarm("run --task brief.toml --policy own.py:Full --trace t.csv")[0] == 0
    trace = {name: values[:-1] for name, values in table("t.csv").items()}
    np.testing.assert_allclose(trace["coil_load[0]"], 2)
    np.testing.assert_allclose(trace["coil_load[1]"], 0.1)
    assert trace["saturated[0]"].all()
    assert not trace["saturated[1]"].any()
    assert trace["policy.calls"].tolist() == list(range(len(trace["time"])))


def test_a_trace_that_is_too_large_is_refused(magswarm):
    status, _, complaint = magswarm("run --task Swarm --option bodies=1000 --policy zero --trace t.csv")
    assert status == 2
    assert "a trace holds up to" in complaint


def test_each_side_of_a_draw_is_found():
    rng = np.random.default_rng(0)
    draws = {name: rng.uniform(-1, 1, 300) for name in "abcd"} | {"fixed": np.ones(300)}
    found = worst_draws(draws, draws["a"] - 0.8 * draws["b"] + 1.2 * draws["c"] ** 2)
    assert {each.name: each.side for each in found} == {"a": "high", "b": "low", "c": "far from its middle"}


def test_chance_alone_seldom_names_a_draw():
    rng = np.random.default_rng(0)
    named = [worst_draws({str(i): rng.random(59) for i in range(10)}, rng.random(59)) for _ in range(300)]
    assert sum(map(bool, named)) <= 6


def test_an_idle_glider_ends_worst_on_the_slope_that_takes_it_further_out():
    task = get_task("TrackNear").replace(
        horizon=5.0, bodies=[b.replace(start_spread=0) for b in get_task("TrackNear").bodies]
    )
    result = evaluate(task, "zero")
    assert result.summary()["worst_draws"][0]["name"] == "slope[1].x"
    assert result.worst_draws[0].side == "high"
    assert result.worst_draws[0].correlation == 1
