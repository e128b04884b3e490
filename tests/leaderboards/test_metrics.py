"""A metric is one definition and a line in a table, and episodes keep every digit in a file's columns."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import baselines
from leaderboards import load_result
from leaderboards.metrics import METRICS, Metric
from leaderboards.metrics.units import MILLIMETRES
from leaderboards.results.columns import to_columns, to_rows
from leaderboards.results.files import PUBLISHED
from leaderboards.results.packing import unpacked
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, get_task

CROWD = get_task("Swarm", bodies=70).replace(horizon=50.0)


class Travel:
    """How far the second body is from the origin when the episode ends."""

    def __init__(self, task, lanes):
        self.last = np.zeros(lanes)

    def take(self, hold):
        self.last[hold.live] = hold.path.states["position"][:, -1, 1, 0]

    def values(self):
        return self.last


@pytest.fixture
def farthest():
    METRICS.append(Metric("farthest", MILLIMETRES, Travel, lambda run: run.values.max(), heading="reach"))
    yield
    METRICS.pop()


def test_a_new_metric_reaches_the_result_the_tables_the_site_and_verify(magswarm, farthest):
    ends = []
    for seed in range(59):
        (env := MagSwarmEnv("brief.toml")).reset(seed=seed)
        for _ in range(env.task.steps):
            env.step(np.zeros(8))
        ends.append(env.state.position[1, 0])
    shown = f"{max(ends) * 1e3:.0f} mm"
    assert shown in magswarm("bench --task brief.toml --policy zero")[1]
    (path,) = Path("results").glob("*/*.json")
    result = load_result(path)
    assert [episode.farthest for episode in result.episodes] == pytest.approx(ends)
    assert result.summary()["farthest"] == pytest.approx(max(ends))
    older = PUBLISHED / "simulation/TrackNear-v0/zero.json"  # which does not have it
    assert magswarm(f"board results {older}")[0] == 0
    assert all(
        shown in page.read_text("utf-8")
        for page in (*Path("board").glob("Docking*"), Path("board/tables/leaderboard.tex"))
    )
    with Path("board/tables/leaderboard.csv").open() as file:
        assert [row["farthest"] for row in csv.DictReader(file)] == ["", str(result.metrics["farthest"])]
    line = f"verify {path} --task brief.toml --policy zero --fresh 0"
    assert magswarm(line)[0] == 0
    fields = result.model_dump(mode="json")
    fields["episodes"][int(np.argmin(ends))]["farthest"] = 0.0
    path.write_text(json.dumps(fields))
    assert "1 of 59 episodes differ" in magswarm(line)[1]
    path.write_text(json.dumps(fields | {"metrics": result.metrics | {"farthest": 0.1}}))
    assert "the metric farthest is given as 0.1" in magswarm(line)[1]


@pytest.mark.parametrize(("task", "name"), [("Docking", "exact-model"), ("TrackNear", "random"), (CROWD, "zero")])
def test_energy_settling_time_and_clearance_are_those_of_a_plain_loop(task, name):
    task = get_task(task)
    policy, hulls = baselines.make(name, task), np.array([body.hull for body in task.bodies])
    for outcome in run_episodes(task, policy, range(3)):
        env, state, ended = MagSwarmEnv(task), None, False
        observation, _ = env.reset(seed=outcome.episode.seed)
        energy, settled, gaps = 0.0, None, []
        while not ended:
            action, state = policy.predict(observation, state)
            observation, _, failed, over, info = env.step(action)
            within = (
                info["position_error"] <= task.position_tolerance and info["attitude_error"] <= task.attitude_tolerance
            )
            settled = (settled or env.state.time) if within and not failed else None
            energy += info["power"] * task.hold
            gaps.append(pdist(env.state.position).min() - 2 * hulls[0])
            ended = failed or over
        found = outcome.episode.energy, outcome.episode.settling_time, outcome.episode.clearance
        assert found == pytest.approx((energy, settled, max(min(gaps), 0)))


class Compact:
    context = {"compact": True}  # noqa: RUF012


SHORT = st.builds(
    lambda digits, exponent: float(f"{digits}e{exponent}"), st.integers(-99999, 99999), st.integers(-9, -7)
)


@given(
    st.lists(
        st.tuples(st.integers(0, 9), SHORT | st.none(), st.floats(allow_nan=False, allow_infinity=False)), min_size=1
    )
)
def test_columns_give_back_their_rows(entries):
    rows = [{"seed": seed, "short": short, "any": long, "same": "text"} for seed, short, long in entries]
    assert to_rows(json.loads(json.dumps(to_columns(rows, list, Compact)))) == rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 999}, "has 1000 entries, for 999 episodes"),
        ({"count": 10**9}, "count must be"),
        ({"first_seed": "a"}, "first_seed must be"),
        ({"mean_power": {"exponent": 9999, "digits": []}}, "exponent of mean_power"),
        ({"mean_power": {"exponent": 0, "digits": ["1e5"]}}, "whole numbers"),
        ({"steps": [[]] * 1000}, "episodes.0.steps"),
    ],
)
def test_bad_columns_are_named(tmp_path, change, message):
    fields = unpacked(json.loads((PUBLISHED / "simulation/TrackNear-v0/noda-mmh.json").read_text()), 2**24)
    (path := tmp_path / "bad.json").write_text(json.dumps(fields | {"episodes": fields["episodes"] | change}))
    with pytest.raises(ValueError, match=message):
        load_result(path)
