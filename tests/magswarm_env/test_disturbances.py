"""A kind of disturbance that only this file knows must work through the whole simulator."""

import pickle

import numpy as np
import pytest
from scipy.stats import kstest

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, Task, get_task
from magswarm_env.physics.rigid import DRAWN
from magswarm_env.tasks import Range, Scenario, save_task
from magswarm_env.tasks.disturbances import DISTURBANCES
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Uniform
from magswarm_env.tasks.file import load_task
from magswarm_env.view import View


class Gust(Disturbance):
    """From a hidden time within the first two seconds, a `push` along x, and the coils are dead."""

    push: float = 1e-3

    def draws(self, task):
        return {"onset": Uniform(1.0, 1.0)}

    def act(self, hold, hidden, conditions):
        blowing = (hold.time[:, None] >= hidden["onset"])[..., None]
        return conditions._replace(
            slope=conditions.slope + blowing * [self.push, 0, 0], gain=conditions.gain * ~blowing
        )


class Brake(Disturbance):
    def act(self, hold, hidden, conditions):
        return conditions._replace(slope=conditions.slope - 0.1 * hold.velocity)


@pytest.fixture(autouse=True)
def _listed(monkeypatch):
    monkeypatch.setitem(DISTURBANCES, "gust", Gust)
    monkeypatch.setitem(DISTURBANCES, "brake", Brake)


def level(*disturbances, name="TrackNear"):
    return get_task(name).replace(scenario=Scenario(), disturbances=disturbances)


def run(env, steps, drive=0.2):
    return np.array([env.step(np.full(env.action_space.shape, drive))[0] for _ in range(steps)])


def test_it_acts_from_its_hidden_time_and_the_evaluator_sees_that():
    env = MagSwarmVectorEnv(level(Gust()), 6)
    env.reset(seed=0)
    start = env.state.position[:, 1, 0]
    hold = env.task.hold
    onset = np.ceil(env._simulator.draws[0]["onset"][:, 1] / hold) * hold
    assert len(set(onset)) > 2
    for step in range(14):
        run(env, 1, drive=0)
        blown = np.maximum((step + np.linspace(0, 1, 4)) * hold - onset[:, None], 0)
        retraced = View(env).path(np.arange(6), 3).states["position"][:, :, 1, 0]
        assert retraced - start[:, None] == pytest.approx(1e-3 * blown**2 / 2, abs=1e-14)
        assert env.state.position[:, 1, 0] == pytest.approx(retraced[:, -1], abs=1e-14)
    speed = env.state.velocity[:, 1, 0]
    run(env, 1, drive=1)
    assert env.state.velocity[:, 1, 0] - speed == pytest.approx(1e-3 * hold)


def test_it_sees_the_state_at_the_start_of_each_hold():
    env = MagSwarmEnv(level(Brake()))
    env.reset(seed=0, options={"velocity": [[0, 0, 0], [0.01, 0, 0]]})
    run(env, 10, drive=0)
    assert env.state.velocity[1, 0] == pytest.approx(0.01 * (1 - 0.1 * env.task.hold) ** 10)


def test_it_changes_no_other_draw():
    nothing = {"kind": "slope", "spread": 0}
    harmless = Gust(push=0)
    task = get_task("Docking")
    envs = [MagSwarmEnv(task.replace(disturbances=each)) for each in ((), (harmless,), (nothing, harmless, harmless))]
    for seed in (4, None):
        for env in envs:
            env.reset(seed=seed)
        plain, *others = (run(env, 15, drive=0) for env in envs)
        assert all(np.array_equal(plain, other) for other in others)
        assert all(np.array_equal(View(envs[0]).hidden, View(env).hidden) for env in envs)
        alone = envs[1]._simulator.draws[0]["onset"]
        _, first, second = envs[2]._simulator.draws
        assert np.array_equal(alone, first["onset"])
        assert not np.array_equal(alone, second["onset"])


def test_its_draws_are_uniform_and_unrelated_to_the_scenarios():
    env = MagSwarmVectorEnv(get_task("TrackNear").replace(disturbances=(Gust(),)), 2000)
    env.reset(seed=0)
    onset = env._simulator.draws[0]["onset"]
    assert kstest(onset.ravel(), "uniform", (0, 2)).pvalue > 0.01
    others = env.state.position[:, 1, 0], *View(env).hidden["mass"].T, View(env).hidden["field"][:, 0, 1]
    assert abs(np.corrcoef([*onset.T, *others]) - np.eye(6)).max() < 0.1


@pytest.mark.parametrize("randomised", [(), (Range(key="bodies.1.mass", min=1.0, max=1.4),)])
def test_a_lane_is_the_single_env_and_both_can_be_put_aside(randomised):
    task = get_task("TrackNear").replace(disturbances=(Gust(), Brake()), randomised=randomised)
    batch = MagSwarmVectorEnv(task, 3)
    alone = MagSwarmEnv(task)
    batch.reset(seed=7)
    alone.reset(seed=9)
    assert np.array_equal(run(batch, 6)[:, 2], run(alone, 6))
    snapshot = batch.snapshot()
    twin = pickle.loads(pickle.dumps(batch))
    last_hold = View(batch).path(np.arange(3), 2).position
    expected = run(batch, 12)
    batch.reset(seed=100)
    batch.restore(snapshot)
    for env in (batch, twin):
        assert np.array_equal(View(env).path(np.arange(3), 2).position, last_hold)
        assert np.array_equal(run(env, 12), expected)


FIVE = (
    {"kind": "slope", "spread": 1e-3},
    {"kind": "earth_field", "horizontal": 30e-6, "upward": -35e-6},
    {"kind": "mass_error", "spread": 0.02},
    {"kind": "gain_error", "spread": 0.02},
    {"kind": "clock_error", "spread": 1e-4},
)


def test_the_five_kinds_of_a_scenario_give_what_it_gives():
    scales = {"disturbance": 2, "mismatch": 3}
    compiled = MagSwarmVectorEnv(get_task("Docking", **scales), 1000)
    listed = MagSwarmVectorEnv(level(*FIVE, name="Docking").replace(**scales), 1000)
    for env in (compiled, listed):
        env.reset(seed=0)
        run(env, 1)
    assert Conditions._fields == DRAWN.names
    for name in DRAWN.names:
        expected, found = (env._simulator.conditions[name].reshape(1000, -1).T for env in (compiled, listed))
        assert all(kstest(*pair).pvalue > 1e-3 for pair in zip(expected, found, strict=True)), name
    field = listed._simulator.conditions["field"]
    assert np.array_equal(field[:, 0], field[:, 1])
    compiled.reset(seed=0)
    View(compiled).hidden[...] = listed._simulator.conditions
    run(compiled, 1)
    assert np.array_equal(run(compiled, 3), run(listed, 3))


def test_it_is_data_in_a_file_and_in_a_result(tmp_path):
    task = level(Gust(), Brake())
    assert task.extensions == ("the disturbance 'gust'", "the disturbance 'brake'")
    assert Task.model_validate(task.model_dump(mode="json", exclude_defaults=True)) == task
    for each in (task, task.replace(id="Own-v0")):
        assert load_task(save_task(each, tmp_path / "task.toml", replace=True)) == each
    assert len({level(*each).fingerprint for each in ((), (Gust(),), (Brake(),), (Gust(push=2e-3),))}) == 4


@pytest.mark.parametrize(
    ("disturbance", "message"),
    [
        ({"kind": "gusts"}, "disturbances.0: unknown kind of disturbance 'gusts'"),
        ({"kind": "slope", "spread": -1}, "disturbances.0.spread: "),
        ({"kind": "mass_error", "spread": 0.6}, "disturbances.0 can leave a mass that is not above zero"),
        (Gust(push=1e9), "too fast to simulate: its slope"),
    ],
)
def test_an_unsound_disturbance_is_refused(disturbance, message):
    with pytest.raises(ValueError, match=message):
        get_task("TrackNear", mismatch=2).replace(disturbances=(disturbance,))
