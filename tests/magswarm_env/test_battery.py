"""A battery's account, held against the energy that the coils' resistance and currents give."""

import numpy as np
import pytest

from magswarm_env import MagSwarmEnv, MagSwarmVectorEnv, get_task, parallel_env
from magswarm_env.tasks import save_task
from magswarm_env.view import View


def with_batteries(name, *joules, **options):
    task = get_task(name, **options)
    return task.replace(
        bodies=tuple(body.replace(battery=each) for body, each in zip(task.bodies, joules, strict=True))
    )


def test_the_charge_falls_by_what_the_winding_turns_into_heat():
    task = with_batteries("TrackNear", 100.0, None)
    coil = task.bodies[0].coil
    current = 0.5 * 12.5 / (120 * np.pi * 0.075**2)
    env = MagSwarmEnv(task)
    assert env.decode(env.reset(seed=0)[0]).charge.tolist() == [100.0, np.inf]
    for _ in range(12):  # nine whole periods
        observation = env.step([0.5, 0, 0, 0, 0, 0, 0, 1])[0]
    heat = current**2 / 2 * np.ravel(coil.resistance)[0] * 12 * task.hold
    assert env.decode(observation).charge[0] == pytest.approx(100 - heat, rel=1e-6)
    assert observation[env.observation_names.index("battery_charge[0]")] == pytest.approx(1 - heat / 100)
    assert env.decode(env.reset()[0]).charge[0] == 100.0


@pytest.mark.parametrize(("name", "joules", "delay"), [("Docking", (30.0, 50.0), 2), ("Formation6DoF", (1, 2, 3), 0)])
def test_no_actions_spend_more_than_the_batteries_hold_and_flat_coils_are_dead(name, joules, delay):
    task = with_batteries(name, *joules, delay=delay)
    env = MagSwarmVectorEnv(task, 4)
    env.reset(seed=0)
    spent = np.zeros(4)
    for action in np.random.default_rng(0).uniform(-1, 1, (12, 4, task.action_size)):
        observation, *_, info = env.step(action)
        spent += info["power"] * task.hold
        assert spent + env.decode(observation).charge.sum(axis=1) == pytest.approx(sum(joules), rel=1e-6)
    amplitudes = View(env).amplitudes
    assert spent == pytest.approx(sum(joules), rel=1e-12)
    assert not amplitudes[:, :, : len(task.carriers)].any()
    assert amplitudes.any() == task.wheel_limits.any()  # the wheels go on


@pytest.mark.parametrize(
    ("task", "delay"),
    [
        (get_task("Triangle"), 0),
        (get_task("Triangle").replace(carriers=(7.0, 9.5)), 2),
        (get_task("OrbitArray", bodies=4).replace(fidelity="resolved", carriers=(0.4, 0.5, 0.9, 1.3)), 0),
    ],
    ids=["two carriers", "carriers that beat, with delay", "steady dipoles"],
)
def test_a_hold_is_billed_for_the_square_of_its_current(task, delay):
    task = task.replace(delay=delay, bodies=[body.replace(battery=5e3) for body in task.bodies])
    per_amp = np.array([body.coil.dipole_per_amp for body in task.bodies])
    ohms = np.array([np.resize(body.coil.resistance, 3) for body in task.bodies])
    carriers = len(task.carriers)
    env = MagSwarmEnv(task)
    env.reset(seed=0)
    spent = np.zeros(len(task.bodies))
    for hold, action in enumerate(np.random.default_rng(0).uniform(-0.3, 0.3, (7, task.action_size))):
        observation, *_, info = env.step(action)
        amplitudes = View(env).amplitudes[0]
        phase = np.outer((hold + (np.arange(20_000) + 0.5) / 20_000) * task.hold, task.carriers)
        dipole = np.einsum("wtc,ncwa->tna", [np.sin(phase), np.cos(phase)], amplitudes[:, :carriers])
        dipole += amplitudes[:, carriers:, 1].sum(axis=1)
        watts = (ohms * np.divide(dipole, per_amp, where=per_amp > 0, out=dipole) ** 2).sum(axis=2).mean(axis=0)
        assert info["power"] == pytest.approx(watts.sum(), rel=1e-6)
        spent += watts * task.hold
    assert env.decode(observation).charge == pytest.approx(5e3 - spent, abs=1e-3)


@pytest.mark.parametrize("fidelity", ["resolved", "averaged"])
def test_no_choice_of_phases_gives_more_impulse_for_a_joule(fidelity):
    task = get_task("TrackNear", noise=0, disturbance=0, mismatch=0, fidelity=fidelity)
    task = task.replace(bodies=[body.replace(battery=100.0) for body in task.bodies])

    def impulse_for_a_joule(phases):
        env = MagSwarmEnv(task)
        env.reset(seed=0, options={"position": [[0, 0, 0], [0.45, 0, 0]], "velocity": np.zeros((2, 3))})
        joules = 0.0
        for phase in phases:
            wave = [0.3 * np.cos(phase), 0, 0.3 * np.sin(phase), 0]
            joules += env.step(wave * 2)[4]["power"] * task.hold
        return env.state.velocity[1, 0] / joules

    middles = task.carriers[0] * task.hold * (np.arange(8) + 0.5)
    fixed = impulse_for_a_joule(np.zeros(8))
    for phases in (-middles, np.pi / 2 - middles, np.random.default_rng(0).uniform(0, 7, 8)):
        assert impulse_for_a_joule(phases) == pytest.approx(fixed, rel=0.002)


def test_a_battery_that_lasts_changes_no_motion():
    envs = [MagSwarmEnv(task) for task in (get_task("Docking"), with_batteries("Docking", 1e4, 1e4))]
    for env in envs:
        env.reset(seed=3)
        for action in np.random.default_rng(0).uniform(-1, 1, (10, 8)):
            env.step(action)
    assert np.array_equal(envs[0].state.position, envs[1].state.position)


def test_an_agent_sees_its_own_charge_alone():
    env = parallel_env(with_batteries("TrackNear", 10.0, None))
    env.reset(seed=0)
    seen = env.step(dict.fromkeys(env.agents, np.array([1.0, 0, 0, 0])))[0]
    first, second = (seen[agent][env.observation_names.index("battery_charge")] for agent in env.agents)
    assert 0 < first < 0.5
    assert second == 1.0


def test_a_task_file_can_say_all_of_it(tmp_path):
    (path := tmp_path / "mine.toml").write_text("""
        format = "magswarm-task"
        version = 1
        base = "TrackNear"
        [task]
        target_motion = { kind = "waypoints", times = [20, 40], offsets = [[[0,0,0], [0.05,0,0]], [[0,0,0], [0,0,0]]] }
        disturbances = [{ kind = "winding_fault", time = [10, 20], left = [0, 0], body = 1 }]
        [task.bodies.1]
        battery = 200
        keep_out = 0.1
    """)
    task = get_task(path)
    assert task.batteries.tolist() == [np.inf, 200]
    assert task.bodies[1].hull == 0.1
    assert get_task(save_task(task, tmp_path / "again.toml")) == task
    path.write_text(path.read_text().replace("keep_out = 0.1", "keep_out = 0.01"))
    with pytest.raises(ValueError, match=r"keep_out is a radius about the body's centre: at least its hull, 0.08 m"):
        get_task(path)
