import itertools

import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from scipy.spatial.distance import cdist

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task
from magswarm_env.physics import coupling, mean_wrench

QUIET = {"noise": 0, "disturbance": 0, "mismatch": 0}


@pytest.mark.parametrize("bodies", [4, 5, 25, 90, 1000])
def test_neighbours_are_joined_and_carriers_are_reused_only_at_a_distance(bodies):
    task = get_task("Swarm", bodies=bodies)
    distance, carrier = cdist(task.target, task.target), np.array([edge.carrier for edge in task.edges])
    assert len(task.bodies) == bodies
    assert np.array_equal(np.argwhere(np.triu(distance < 0.31, 1)), task.ends.T)
    assert set(carrier) == set(range(len(task.carriers)))
    assert len(task.carriers) <= 20
    for c in set(carrier):
        users = task.ends[:, carrier == c].T.ravel()
        apart = distance[np.ix_(users, users)] + np.kron(np.eye(len(users) // 2), np.ones((2, 2)))
        assert apart.min() > 0.59


def on_own_carriers(task, seed):
    action, rng = np.zeros(task.action_shape), np.random.default_rng(seed)
    for edge in task.edges:
        action[[edge.first, edge.second], edge.carrier] = rng.uniform(-0.15, 0.15, (2, 2, 3))
    return action


def kicks(task, action):
    """(n, 3) what one hold of `action` adds to each body's velocity."""
    env, velocities = MagSwarmEnv(task, **QUIET), []
    for each in (action, 0 * action):
        env.reset(seed=0)
        env.step(each.ravel())
        velocities.append(env.state.velocity)
    return np.subtract(*velocities)


def test_pairs_that_share_a_carrier_disturb_each_other():
    task = get_task("Swarm")
    one, other = next((a, b) for a, b in itertools.combinations(task.edges, 2) if a.carrier == b.carrier)
    action = np.zeros(task.action_shape)
    action[[one.second, other.first], one.carrier, 0, 1] = 1  # neither body's own partner is driven
    env = MagSwarmEnv(task)
    env.reset(seed=0)
    r, coil = env.state.position[one.second] - env.state.position[other.first], task.bodies[0].coil
    force = mean_wrench(coupling(r, np.eye(3), np.eye(3), coil), *0.5 * action[[one.second, other.first]])[:3]
    assert np.linalg.norm(kicks(task, action)[one.second] - force * 10 / 0.34) < 0.05 * np.linalg.norm(
        force * 10 / 0.34
    )


@pytest.mark.parametrize("bodies", [25, 144])
def test_the_cut_off_against_all_pairs(bodies):
    task = get_task("Swarm", bodies=bodies)
    action = on_own_carriers(task, 0)
    everything = kicks(task.replace(ranges=None), action)
    error = np.linalg.norm(kicks(task, action) - everything, axis=1) / np.sqrt(np.mean(np.sum(everything**2, axis=1)))
    assert 0 < np.sqrt(np.mean(error**2)) < 0.015
    assert error.max() < 0.04
    assert np.allclose(kicks(task.replace(ranges=(99, 99)), action), everything, rtol=1e-9, atol=1e-16)


def test_in_a_crowd_strangers_interact_and_collide():
    env = MagSwarmEnv("Swarm", bodies=100, **QUIET)
    task = env.task.replace(escape=None)
    position, velocity, action = task.target, task.target_velocity, np.zeros(task.action_shape)
    position[0], velocity[0] = position[99] + [0, 0.1, 0], velocity[99]  # the far corner comes next to it
    action[[0, 99], 0, 0, 1] = 1
    env = MagSwarmEnv(task)
    env.reset(seed=0, options={"position": position, "velocity": velocity})
    assert [env.step(action.ravel())[4].get("reason")] == ["collision"]
    env.reset(seed=0)
    assert not env.step(0 * action.ravel())[2]


def test_a_crowds_lanes_equal_single_envs():
    vector, single = MagSwarmVectorEnv("Swarm", 3, bodies=70), MagSwarmEnv("Swarm", bodies=70)
    action = on_own_carriers(single.task, 1).ravel()
    vector.reset(seed=3), single.reset(seed=5)
    for _ in range(3):
        assert data_equivalence(vector.step(np.tile(action, (3, 1)))[0][2], single.step(action)[0], exact=True)


def test_refusals():
    for bodies in (3, 10_001, 10**12, 4.5, "many"):
        with pytest.raises(ValueError, match="bodies must be a whole number from 4 to 10,000"):
            get_task("Swarm", bodies=bodies)
    with pytest.raises(ValueError, match="unknown option 'bodies'"):
        get_task("Docking", bodies=9)
    with pytest.raises(ValueError, match="num_envs for 25 bodies"):
        MagSwarmVectorEnv("Swarm", 10**6)
    task = get_task("Swarm", bodies="81")
    with pytest.raises(ValueError, match="disconnected: no edges lead from body 0 to body 9"):
        task.replace(edges=[edge for edge in task.edges if not edge.first < 9 <= edge.second])
    with pytest.raises(ValueError, match="bodies 3 and 80 overlap"):
        task.replace(bodies=(*task.bodies[:-1], task.bodies[3]))
