"""Messages between neighbours, and entries that are decentralised by construction."""

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

import baselines
from baselines.wrappers import EdgeWrenchAction
from leaderboards import evaluate
from leaderboards.run.episodes import run_episodes
from magswarm_env import AgentLayout, MagSwarmEnv, get_task, parallel_env, parallel_vector_env
from tests.baselines.flying import fly

BRIEF = get_task("Array16").replace(horizon=120.0)


def addressed(layout, lanes, step):
    """Actions whose message is the sender, the slot and the step."""
    sender, slot = np.meshgrid(np.arange(16), np.arange(layout.slots), indexing="ij")
    sent = np.stack([sender, slot, np.full_like(slot, step)], axis=2).reshape(16, -1)
    return np.tile(np.hstack([np.zeros((16, layout.action_size)), sent]), (lanes, 1, 1))


def test_a_message_reaches_the_neighbour_in_its_slot_one_hold_later_and_nobody_else():
    env = parallel_vector_env(BRIEF, 2, messages=3)
    layout = env.layout
    heard, message, separation = map(layout.entries, ("heard", "message", "separation"))
    seen, _ = env.reset(seed=0)
    assert not seen[..., heard].any()
    for step in (1, 2):
        seen = env.step(addressed(layout, 2, step))[0]
    assert np.array_equal(seen[..., heard], seen[..., layout.entries("present")])
    position = env.env.state.position
    for lane, body, slot in np.argwhere(seen[..., heard[:, 0]]):
        sender, senders_slot, step = seen[lane, body, message[slot]].astype(int)
        assert step == 2
        assert seen[lane, body, separation[slot]] == pytest.approx(
            position[lane, sender] - position[lane, body], abs=3e-3
        )
        assert seen[lane, sender, separation[senders_slot]] == pytest.approx(-seen[lane, body, separation[slot]])
    assert not seen[..., message][seen[..., heard[:, 0]] == 0].any()


def test_no_message_passes_from_one_episode_to_the_next():
    env = parallel_vector_env(BRIEF, 2, messages=3, max_episode_steps=2)
    env.reset(seed=0)
    heard = env.layout.entries("heard")
    assert [env.step(addressed(env.layout, 2, 1))[0][..., heard].any() for _ in range(4)] == [True, True, False, True]
    seen, _ = env.reset(options={"reset_mask": np.array([True, False])})
    assert seen[..., heard].any(axis=(1, 2, 3)).tolist() == [False, True]


@pytest.mark.parametrize("loss", [0.25, 1.0])
def test_a_share_is_lost_by_the_seed_and_nothing_else_changes(loss):
    lossy, whole = (parallel_vector_env(BRIEF, 20, messages=3, message_loss=each) for each in (loss, 0))
    heard, message = map(lossy.layout.entries, ("heard", "message"))
    stories = []
    for env in (lossy, lossy, whole):
        env.reset(seed=0)
        stories.append(np.array([env.step(addressed(env.layout, 20, step))[0] for step in range(1, 9)]))
    assert np.array_equal(stories[0], stories[1])
    assert np.array_equal(stories[0][..., : heard.min()], stories[2][..., : heard.min()])
    arrived, due = stories[0][..., heard], stories[2][..., heard]
    assert arrived.sum() / due.sum() == pytest.approx(1 - loss, abs=0.02)
    assert (arrived[1:] * arrived[:-1]).sum() / due[1:].sum() == pytest.approx((1 - loss) ** 2, abs=0.02)
    assert np.array_equal(stories[0][..., message], stories[2][..., message] * arrived)


class Gossip:
    """Its pushes depend on all that it has heard, and its messages on all that it has seen."""

    def __init__(self, task):
        self.error, self.message = map(AgentLayout(task, messages=3).entries, ("position_error", "message"))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        state = (0 if state is None else state) + observation[:, self.message] - observation[:, self.error]
        sent = np.roll(state, 1, axis=1).reshape(len(state), -1) / 4
        return np.hstack([state.reshape(len(state), -1) / 9, np.zeros((len(state), 3)), sent]), state


def test_what_is_trained_is_what_is_scored():
    task = BRIEF.replace(message_loss=0.3)
    (scored,) = run_episodes(task, baselines.PerBody(Gossip(task), task, actions="edge-wrench", messages=3), [7])
    single = EdgeWrenchAction(parallel_env(task, messages=3))
    batch = EdgeWrenchAction(parallel_vector_env(task, 2, messages=3))
    seen, rows, memory, energy = single.reset(seed=7)[0], batch.reset(seed=6)[0], None, 0.0
    while single.agents:
        assert np.array_equal(rows[1], list(seen.values()))
        actions, memory = Gossip(task).predict(rows.reshape(32, -1), memory)
        seen, _, _, _, infos = single.step(dict(zip(single.agents, actions[16:], strict=True)))
        rows = batch.step(actions.reshape(2, 16, -1))[0]
        energy += infos["body_0"]["power"] * task.hold
    assert scored.episode.energy == pytest.approx(energy, rel=1e-6)
    whole = run_episodes(BRIEF, baselines.PerBody(Gossip(task), BRIEF, actions="edge-wrench", messages=3), [7])
    assert whole[0].episode.energy != pytest.approx(energy, rel=1e-3)


def test_messages_keep_to_pettingzoos_api():
    parallel_api_test(parallel_env("Bare1", messages=16, message_loss=0.5), num_cycles=10)


def test_array_never_shows_an_entry_the_swarm():
    widths = set()

    def central(observation):
        widths.add(observation.shape[-1])
        return np.zeros(BRIEF.action_size)

    def local(observation):
        widths.add(observation.shape[-1])
        return np.zeros(15)

    class Peeking(baselines.PerBody):
        def predict(self, observation, state=None, **_):
            return central(observation), None

    patched = baselines.PerBody(local, BRIEF, actions="edge-wrench")
    patched.predict = lambda observation, **_: (central(observation), None)
    filtered = baselines.SafetyFilter(baselines.make("zero", BRIEF), BRIEF)
    for entry in (central, Peeking(local, BRIEF), patched, filtered, baselines.combine(BRIEF)):
        with pytest.raises(ValueError, match=r"scores only decentralised entries.*PerBody"):
            evaluate(BRIEF, entry)
    assert not widths

    class Mine(baselines.PerBody):
        def __init__(self, task):
            super().__init__(local, task, actions="edge-wrench")
            self._agents = self._whole = None  # the evaluator has its own

    (outcome,) = run_episodes(BRIEF, Mine(BRIEF), [0])
    assert outcome.episode.ending == "horizon"
    assert widths == {len(AgentLayout(BRIEF).names)}


def test_a_policy_that_knows_a_body_by_its_row_fails():
    class ByRow:
        def predict(self, observation, state=None, **_):
            return np.outer(np.arange(len(observation)) % 16 == 15, np.ones(15)), None

    (outcome,) = run_episodes(BRIEF, baselines.PerBody(ByRow(), BRIEF, actions="edge-wrench"), [0])
    assert "not a function of its own observations" in outcome.episode.cause


@pytest.mark.parametrize("name", ["dipole-inverse", "noda-mmh"])
def test_the_papers_pairs_hold_a_lattice_on_each_body(name):
    task = get_task("Array16")
    policy = baselines.make(name, task)
    assert isinstance(policy, baselines.PerBody)
    misses = fly(task, policy, lanes=2, holds=60).misses
    assert misses[0].min() > 1 > misses[-10:].max()


def test_what_cannot_be_sent_is_named():
    with pytest.raises(ValueError, match="messages"):
        baselines.PerBody(lambda seen: seen, BRIEF, messages=17)
    with pytest.raises(ValueError, match="message_loss"):
        MagSwarmEnv(BRIEF, message_loss=1.5)
    with pytest.raises(ValueError, match="for actions="):
        baselines.PerBody(lambda seen: seen, BRIEF, allocator="inverse")
    with pytest.raises(ValueError, match="did you mean 'heard'"):
        AgentLayout(BRIEF, messages=1).entries("herd")
