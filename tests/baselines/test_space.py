import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation

import baselines
from baselines.coil_model.protocol import coil_model
from baselines.control.allocators.graph import Graph
from baselines.control.laws.local import consensus_feedback, lattice_feedback
from baselines.control.laws.tracking import TrackingLaw, attitude_terms
from leaderboards import evaluate, load_result
from leaderboards.results.episode import scores
from leaderboards.results.files import PUBLISHED
from leaderboards.run.episodes import run_episodes
from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, ObservationLayout, get_task
from magswarm_env.normalisation import normalise, task_scaling

ORBIT = get_task("OrbitKeeping").orbit


@pytest.mark.slow
def test_noda_mmh_solves_the_formation_on_one_bodys_wheels_within_both_contraction_bounds():
    result = evaluate(get_task("Formation6DoF", wheels=1).replace(horizon=600.0), "noda-mmh")
    assert result.score <= 1
    for bound in (result.contraction.position, result.contraction.attitude):
        assert bound.status != "refuted"
        assert bound.broke_split <= 10


@pytest.mark.slow
@pytest.mark.parametrize("wheels", ["all", 0, (1, 2)])
def test_half_turns_and_bounded_wheels(wheels):
    env = MagSwarmVectorEnv("Formation6DoF", 4, wheels=wheels)
    half_turns = Rotation.from_rotvec(np.pi * np.array([[1, 0, 0], [0, 0.6, 0.8], [0, 0, -1]])).as_matrix()
    observation, state, fullest = env.reset(seed=0, options={"rotation": half_turns})[0], None, 0
    policy = baselines.make("noda-mmh", env.task)
    for _ in range(env.task.steps):
        action, state = policy.predict(observation, state)
        observation, _, failed, _, info = env.step(action)
        fullest = max(fullest, np.abs(env.decode(observation).wheel_momentum).max())
        assert not failed.any()
    assert info["attitude_error"].max() < env.task.attitude_tolerance
    assert info["position_error"].max() < env.task.position_tolerance
    assert np.abs(env.state.wheel_momentum).max() < 0.1 * fullest < 0.1 * 2e-4


@given(st.integers(0, 10**6))
def test_the_reference_spin_makes_the_rodrigues_parameters_decay(seed):
    rng, step = np.random.default_rng(seed), 1e-6
    turn, spin = Rotation.random(rng=rng), rng.normal(size=3)
    error, rate = attitude_terms(turn.as_rotvec(), spin)
    assert ((Rotation.from_rotvec(-error * step) * turn).as_mrp() - turn.as_mrp()) / step == pytest.approx(
        -turn.as_mrp(), abs=1e-5
    )
    later = attitude_terms((Rotation.from_rotvec(spin * step) * turn).as_rotvec(), spin)[0]
    assert (later - error) / step == pytest.approx(rate, abs=1e-4)
    long_way = turn.as_rotvec() * (1 - 2 * np.pi / turn.magnitude())
    assert np.allclose(attitude_terms(long_way, spin), (error, rate))


@pytest.mark.parametrize("wheels", ["all", 1])
def test_commands_lie_in_the_null_space_of_the_momentum_constraint(wheels):
    task = get_task("Formation6DoF", wheels=wheels)
    layout, graph, law = ObservationLayout(task), Graph(task, coil_model("dipole")), TrackingLaw(task)
    observation = np.random.default_rng(0).uniform(-0.3, 0.3, (1, len(layout.names)))
    seen = layout.decode(observation)._replace(angular_velocity=np.zeros((1, 3, 3)))
    wanted = np.random.default_rng(1).normal(0, 1e-5, (1, *law.free.shape)) * law.free
    pose = graph.pose(seen)
    (given,), (torques,) = graph.outcome(wanted, graph.wrenches(wanted, pose), pose, np.inf)
    assert given[law.free] == pytest.approx(wanted[0, law.free], abs=1e-12)
    position, linear = (np.cumsum([np.zeros(3), *edges], axis=0) for edges in (pose.separation[0], given[:2]))
    rotation, arms = pose.rotation[0], position - position.mean(axis=0)
    a = np.hstack(
        [
            *(0.34 * np.cross(arm, np.eye(3), axisb=0, axisc=0) for arm in arms),
            *(rotation @ task.inertia @ rotation.mT),
            *rotation[graph.wheeled],
        ]
    )
    rates, s = np.concatenate([linear.ravel(), given[2:5].ravel(), torques[graph.wheeled].ravel()]), null_space(a)
    assert np.linalg.norm(rates - s @ s.T @ rates) < 1e-9 * np.linalg.norm(rates)


def test_a_tight_budget_slows_the_formations_gains():
    full = baselines.design_gains("Formation6DoF")
    tight = baselines.design_gains("Formation6DoF", full.design_power / 3)
    assert len(full.coordinates) == 6 + 9 + 6
    assert tight.contraction_rate < 0.9 * full.contraction_rate
    for gains in (full, tight):
        assert np.linalg.eigvalsh(gains.matrix - (1 - 1e-6) * gains.contraction_rate * gains.mass)[0] > 0


@given(st.floats(1e-3, 0.02), st.floats(0.2, 4), st.floats(-0.3, 0.3))
def test_drift_consensus_closes_the_loop_to_a_orb(gain, ratio, coupling):
    incidence = np.array([[-1, 0, 0, -1], [1, -1, 0, 0], [0, 1, -1, 1], [0, 0, 1, 0]])
    feedback = np.eye(6, 3, k=-3) @ consensus_feedback(ORBIT, gain, ratio, coupling)
    closed = np.kron(np.eye(4), ORBIT.matrix) + np.kron(incidence @ incidence.T, feedback)
    errors = np.vstack([np.kron(incidence.T, -ORBIT.centre_matrix[0]), np.kron(incidence.T, ORBIT.centre_matrix[1])])
    assert np.allclose(errors @ closed, normalise(incidence, ORBIT, 1, gain, ratio, coupling).orbital @ errors)


def test_a_ground_run_mapped_by_theta_follows_the_orbital_run(tmp_path, capsys):
    script = runpy.run_path(str(Path(__file__).parents[2] / "examples/ground_to_orbit.py"))
    ground, orbit, _ = script["runs"]()
    for part in (slice(2), slice(2, 4)):
        assert np.abs(ground - orbit)[:, part].max() < 0.02 * np.abs(orbit[:, part]).max()
    assert np.abs(orbit[-1]).max() < 0.05 * np.abs(orbit[0]).max()
    script["main"](tmp_path / "plot.png")
    assert (tmp_path / "plot.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("task", "name", "solved"),
    [
        ("OrbitKeeping", "drift-consensus", True),
        ("OrbitKeeping", "noda-mmh", True),
        ("OrbitKeeping", "zero", False),
    ],
)
def test_who_solves_the_orbital_tasks(task, name, solved):
    task = get_task(task)
    published = load_result(PUBLISHED / "simulation" / task.name / f"{name}.json")
    found = [each.episode for each in run_episodes(task, baselines.make(name, task), range(4))]
    assert (scores(task, found).max() <= 1) == solved
    assert published.solved == solved
    assert published.contraction is None
    assert scores(task, found) == pytest.approx(scores(task, published.episodes[:4]), rel=0.01)


@pytest.mark.parametrize(("name", "bodies"), [("noda-mmh", 25), ("dipole-inverse", 9)])
def test_the_lattice_is_held(name, bodies):
    task = get_task("Swarm", bodies=bodies)
    assert scores(task, [each.episode for each in run_episodes(task, baselines.make(name, task), range(2))]).max() <= 1


def test_the_lattice_law_is_stable_at_any_gain_where_a_plain_spring_is_not():
    def growth(feedback, multiple):
        return np.linalg.eigvals(ORBIT.matrix + multiple * np.eye(6, 3, k=-3) @ feedback).real.max()

    assert all(growth(lattice_feedback(ORBIT, 4e-3), multiple) < 0 for multiple in np.geomspace(1e-4, 10, 30))
    assert growth(-np.kron([4e-3**2, 8e-3], np.eye(3)), 0.05) > 1e-4


@pytest.mark.parametrize("name", ["noda-mmh", "dipole-inverse", "drift-consensus"])
def test_each_body_acts_on_its_own_edges_alone(name):
    env = MagSwarmEnv("Swarm", bodies=36)
    observation, policy, rng = env.reset(seed=0)[0], baselines.make(name, env.task), np.random.default_rng(0)
    action, state = policy.predict(observation)
    assert state is None
    for body in (0, 14, 35):
        foreign = [
            "_phase" not in entry and str(body) not in entry[entry.index("[") + 1 : entry.index("]")].split("-")
            for entry in env.observation_names
        ]
        other = policy.predict(np.where(foreign, rng.normal(size=len(foreign)), observation))[0]
        assert list(np.flatnonzero((action == other).reshape(36, -1).all(axis=1))) == [body]


def test_what_does_not_apply_is_refused():
    assert "drift-consensus" not in baselines.supported("Docking")
    with pytest.raises(ValueError, match="needs an orbit"):
        baselines.make("drift-consensus", "Docking")
    with pytest.raises(ValueError, match="neighbours alone"):
        baselines.make("noda-mmh", "Swarm", power=1)
    with pytest.raises(ValueError, match="noda-mmh needs"):
        baselines.make("noda-mmh", get_task("Formation6DoF", wheels="none"))
    for wheels in ("", 3, "some"):
        with pytest.raises(ValueError, match="wheels"):
            get_task("Formation6DoF", wheels=wheels)


def test_the_matching_gains_hold_the_triangle_as_far_as_their_stiffness_allows():
    sag = 2e-4 / task_scaling(get_task("TriangleNormalized")).stiffness  # they have no integrator
    assert sag < evaluate("TriangleNormalized", "drift-consensus").position_bound < sag + 1.5e-3
