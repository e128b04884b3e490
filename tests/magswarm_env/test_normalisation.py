import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from magswarm_env import get_task
from magswarm_env.normalisation import normalise, task_scaling
from magswarm_env.orbit import Orbit
from magswarm_env.tasks import Normalisation
from magswarm_env.tasks.ground import GROUND_TASKS
from magswarm_env.wrappers import OrbitNormalized

ORBIT = Normalisation().orbit


@given(st.integers(0, 10**6), st.integers(2, 7), st.booleans(), st.floats(0.1, 5), st.floats(-1, 1))
def test_theta_maps_the_ground_loop_onto_the_orbital_one_for_any_graph(seed, n, clamped, ratio, coupling):
    rng = np.random.default_rng(seed)
    edges = [rng.choice(n, 2, replace=False) for _ in range(rng.integers(1, 12))]
    incidence = np.array([np.eye(n)[a] - np.eye(n)[b] for a, b in edges]).T[int(clamped) :]
    orbit, beta = Orbit(altitude=rng.uniform(3e5, 2e6), inclination=rng.uniform(0, 3)), rng.uniform(1, 100)
    found = normalise(
        incidence, orbit, beta, rng.uniform(1e-3, 0.02), ratio, 0.99 * coupling * rng.random(), rng.uniform(1, 9)
    )
    assert np.allclose(found.theta @ found.ground, beta * found.orbital @ found.theta, rtol=1e-10, atol=1e-10)
    assert np.linalg.matrix_rank(found.theta) == 2 * len(edges)


def test_a_singular_theta_is_refused():
    with pytest.raises(ValueError, match=r"singular: 2/\(γ k1\) = 3 is an eigenvalue"):
        normalise([[-1, 0], [1, -1], [0, 1]], ORBIT, 50, 0.01, 2, 1 / 3)
    with pytest.raises(ValueError, match="singular"):
        OrbitNormalized(gym.make("MagSwarm/Triangle-v0"), Normalisation(coupling=2))


def test_beta_is_the_ratio_of_the_holds_and_not_the_papers_55_6():
    scaling = task_scaling(get_task("TriangleNormalized"))
    assert scaling.beta == pytest.approx(53.33, abs=0.01)
    assert scaling.theta[0, 0] * 2e-4 / scaling.beta == pytest.approx(ORBIT.rates.lever * 1e-8)


def story(env):
    env.action_space.seed(0)
    return [env.reset(seed=0)] + [env.step(env.action_space.sample()) for _ in range(12)]


@pytest.mark.parametrize("mode", [None, "vector_entry_point", "sync"])
def test_the_wrapper_on_triangle_is_the_registered_task(mode):
    def make(name, mode):
        task = f"MagSwarm/{name}-v0"
        return gym.make_vec(task, 2, vectorization_mode=mode, max_episode_steps=5) if mode else gym.make(task)

    wrapped, native = OrbitNormalized(make("Triangle", mode)), make("TriangleNormalized", mode)
    for ours, theirs in zip(story(wrapped), story(native), strict=True):
        assert data_equivalence(ours[:-1], theirs[:-1], exact=True)
        assert all(
            np.array_equal(ours[-1][key], theirs[-1][key])
            for key in ("orbital_time", "drift_error", "connectable_time")
        )


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("task", GROUND_TASKS, ids=lambda task: task.name)
def test_it_wraps_every_ground_task(task):
    env, plain = OrbitNormalized(gym.make(task.id)), gym.make(task.id)
    check_env(env)
    info, seen = story(env)[-1][4], plain.unwrapped.decode(story(plain)[-1][0])
    sliding = task.edge_slides[:, 0]
    mapped = task_scaling(task).theta @ np.concatenate([seen.velocity[sliding, 0], seen.position_error[sliding, 0]])
    assert np.concatenate([info["drift_error"], info["centre_error"]]) == pytest.approx(mapped, rel=1e-5)
    assert info["orbital_time"] == pytest.approx(120)


@pytest.mark.parametrize("gap", [0.19, 0.25, 0.3])
def test_connectable_time_is_when_the_free_centre_reaches_the_radius(gap):
    env = OrbitNormalized(gym.make("MagSwarm/TrackNear-v0", noise=0))
    info = env.reset(seed=0, options={"position": [[0, 0, 0], [gap, 0, 0]]})[1]
    centre = [-info["drift_error"][0], 0.2 + info["centre_error"][0]]
    state = np.linalg.lstsq(ORBIT.centre_matrix, centre)[0]
    later = ORBIT.centre_matrix @ ORBIT.transition(info["connectable_time"]) @ state
    assert info["connectable_time"] > 0
    assert np.linalg.norm(later) == pytest.approx(0.6)


def test_what_it_cannot_wrap():
    for name, message in [
        ("MagSwarm/Formation6DoF-v0", "not a ground task"),
        ("MagSwarm/TriangleNormalized-v0", "not normalised yet"),
        ("Pendulum-v1", "magswarm"),
    ]:
        with pytest.raises(ValueError, match=message):
            OrbitNormalized(gym.make(name))
