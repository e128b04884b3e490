import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from magswarm_env import MagSwarmEnv, get_task, parallel_env

CASES = [
    ("Triangle", {}),
    ("Formation6DoF", {}),
    ("Formation6DoF", {"wheels": 1}),
    ("OrbitKeeping", {}),
    ("Swarm", {"bodies": 7}),
]
every_case = pytest.mark.parametrize(("name", "options"), CASES)


def short(name, options):
    task = get_task(name, **options)
    return parallel_env(task.replace(horizon=8 * task.hold))


@every_case
def test_pettingzoos_own_tests(name, options):
    parallel_api_test(short(name, options), num_cycles=12)
    parallel_seed_test(lambda: parallel_env(f"MagSwarm/{name}-v0", **options), num_cycles=5)


@every_case
def test_it_is_the_gymnasium_env_and_ends_in_all_five_dicts(name, options):
    env = short(name, options)
    twin, rng = MagSwarmEnv(env.env.task), np.random.default_rng(0)
    env.reset(seed=1), twin.reset(seed=1)
    coils = np.prod(twin.task.action_shape[1:])
    for _ in range(8):
        actions = {agent: rng.uniform(-0.2, 0.2, env.action_space(agent).shape) for agent in env.agents}
        wheels = [
            action[coils:] for action, body in zip(actions.values(), twin.task.bodies, strict=True) if body.wheels
        ]
        step, expected = (
            env.step(actions),
            twin.step(np.concatenate([action[:coils] for action in actions.values()] + wheels)),
        )
        assert np.array_equal(env.state(), expected[0])
        assert set(step[1].values()) == {expected[1]}
        assert all(step[0][agent] in env.observation_space(agent) for agent in actions)
    assert all(list(part) == env.possible_agents for part in step)
    assert env.agents == []
    assert set(step[3].values()) == {True}
    assert env.observation_space("body_0") is env.observation_space("body_0")


def test_observations_are_local_and_of_one_size():
    envs = [parallel_env("Swarm", bodies=bodies, noise=0) for bodies in (4, 100)]
    assert len({env.observation_space(agent).shape for env in envs for agent in env.possible_agents}) == 1
    env, task = envs[1], envs[1].env.task
    moved = task.target
    moved[55] += [0.01, 0, 0]
    before, after = (env.reset(seed=0, options={"position": p})[0] for p in (task.target, moved))
    assert [i for i, a in enumerate(env.agents) if not np.array_equal(before[a], after[a])] == [45, 54, 55, 56, 65]
    named = dict(zip(env.observation_names, after["body_56"], strict=True))
    (slot,) = [i for i in range(4) if named[f"neighbour[{i}].position_error.x"] > 0.09]
    assert named[f"neighbour[{slot}].separation.y"] == pytest.approx(-0.3)


def test_bad_actions():
    env = parallel_env("Triangle")
    env.reset(seed=0)
    good = dict.fromkeys(env.agents, np.zeros(8))
    for bad, message in [
        ({"body_0": np.zeros(8)}, "no action for body_"),
        (good | {"body1": 0}, "did you mean 'body_1'"),
        (good | {"body_2": np.zeros(3)}, "action of body_2"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(bad)
    assert env.env.state.time == 0
