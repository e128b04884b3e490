"""The multi-agent track: the batched agents, their rewards, the wrench for each edge, and the decentralised board."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import baselines
from baselines.wrappers import EdgeWrenchAction
from leaderboards import evaluate, load_result
from leaderboards.results.ranking import boards
from leaderboards.results.wording import board_label
from magswarm_env import AgentLayout, MagSwarmEnv, get_task, parallel_env, parallel_vector_env

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples/swarm_agents.py"))
SMALL = get_task("Swarm", bodies=6).replace(horizon=200.0)


@pytest.mark.parametrize("level", [lambda env: env, EdgeWrenchAction], ids=["amplitude", "edge-wrench"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("Swarm", {"bodies": 6}), ("Docking", {"observe": "raw"}), ("OrbitArray", {"bodies": 4, "reward": "steady"})],
)
def test_a_lane_is_the_pettingzoo_env_on_its_seed(name, options, level):
    batch = level(parallel_vector_env(name, 2, rewards="own", **options))
    single = level(parallel_env(name, rewards="own", **options))
    assert np.array_equal(batch.reset(seed=4)[0][1], list(single.reset(seed=5)[0].values()))
    for actions in np.random.default_rng(0).uniform(-0.05, 0.05, (4, *batch.action_space.shape)):
        observations, rewards, *_ = batch.step(actions)
        own, paid, *_ = single.step(dict(zip(single.agents, actions[1], strict=True)))
        assert np.array_equal(observations[1], list(own.values()))
        assert rewards[1] == pytest.approx(list(paid.values()))
    assert observations in batch.observation_space


def test_the_edge_level_keeps_to_pettingzoos_api():
    parallel_api_test(EdgeWrenchAction(parallel_env(SMALL)), num_cycles=25)


def test_an_agents_own_reward_follows_its_own_edges_and_power():
    task = get_task("OrbitKeeping").replace(scored="position")
    env = parallel_vector_env(task, 1, rewards="own", disturbance=0)
    position = task.target.copy()
    position[3, 1] += 0.03  # three tolerances, on the edge from body 2 to body 3 alone
    env.reset(seed=0, options={"position": position, "velocity": np.zeros((4, 3))})
    actions = np.zeros(env.action_space.shape)
    actions[0, 0, 0] = 1  # one of body 0's three windings is at its peak
    missed = 0.5 / 4 + 0.5 / (1 + 3 / 25)
    assert env.step(actions)[1][0] == pytest.approx([1 - 0.1 / 3, 1, missed, missed], abs=1e-4)


def test_an_edge_exerts_the_mean_of_what_its_ends_ask_for():
    task = get_task("Swarm", bodies=4, noise=0, disturbance=0, mismatch=0)
    asking, idle = (EdgeWrenchAction(parallel_vector_env(task, 1)) for _ in range(2))
    layout = AgentLayout(task)
    (first, second), (slot, other_slot) = layout.ends[:, 2], layout.end_slots[:, 2]
    actions = np.zeros((1, 4, 4, 3))
    actions[0, first, slot] = 0.02, 0, 0.01
    actions[0, second, other_slot] = -0.01, 0.02, 0
    for env, given in ((asking, actions), (idle, 0 * actions)):
        env.reset(seed=0)
        env.step(given.reshape(1, 4, 12))
    expected = np.zeros((4, 3))
    expected[second] = np.array([0.015, -0.01, 0.005]) * asking.level.units[0] * task.hold
    expected[first] = -expected[second]
    gained = (asking.unwrapped.state.velocity - idle.unwrapped.state.velocity)[0]
    assert gained == pytest.approx(expected, abs=0.02 * np.abs(expected).max())


def test_a_per_body_policy_flies_as_it_does_under_pettingzoo():
    law = EXAMPLE["Springs"]()
    agents = EdgeWrenchAction(parallel_env(SMALL))
    whole = MagSwarmEnv(SMALL)
    policy = EXAMPLE["per_body"](SMALL)
    seen, observation, state = agents.reset(seed=0)[0], whole.reset(seed=0)[0], None
    while agents.agents:
        seen = agents.step({agent: law.predict(seen[agent])[0] for agent in agents.agents})[0]
        action, state = policy.predict(observation, state)
        observation = whole.step(action)[0]
    assert whole.state.position == pytest.approx(agents.unwrapped.env.state.position, abs=1e-9)


def test_it_is_scored_on_a_board_of_its_own(tmp_path):
    local = load_result(evaluate(SMALL, EXAMPLE["per_body"]).save(tmp_path))
    central = evaluate(SMALL, "noda-mmh")
    assert local.failures == 0
    assert local.summary()["decentralised"]
    assert not central.summary()["decentralised"]
    assert ["decentralised" in board_label(row.result) for (row,) in boards([local, central])] == [True, False]

    class Peeking(baselines.PerBody):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return super().predict(observation, state, episode_start)

    assert not evaluate(SMALL, Peeking(EXAMPLE["Springs"](), SMALL, actions="edge-wrench")).is_decentralised


class Mixing:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.tile(observation[:, 2:14].mean(axis=0), (len(observation), 1)), None


def whispering():
    last = [np.zeros(12)]

    def act(observation):
        last.append(observation[2:14])
        return last[-2]

    return act


@pytest.mark.parametrize("policy", [Mixing(), whispering()])
def test_a_policy_that_passes_news_between_bodies_fails(policy):
    result = evaluate(SMALL, baselines.PerBody(policy, SMALL, actions="edge-wrench"))
    assert result.score is None
    assert "not a function of its own observations" in result.episodes[0].cause


def test_what_cannot_be_done_is_named():
    with pytest.raises(ValueError, match="different carriers"):
        EdgeWrenchAction(parallel_env("SharedCarrier"))
    with pytest.raises(ValueError, match="takes what parallel_env"):
        EdgeWrenchAction(MagSwarmEnv(SMALL))
    with pytest.raises(ValueError, match="autoreset_mode"):
        parallel_vector_env(SMALL, 2, autoreset_mode="SameStep")
    with pytest.raises(ValueError, match="did you mean 'own'"):
        parallel_env(SMALL, rewards="owns")
