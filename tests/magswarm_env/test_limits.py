"""The limits of docs/custom-tasks.md: what is just inside them loads, and what is beyond them is refused by name."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from magswarm_env import MagSwarmEnv, get_task
from magswarm_env.base.checks import InputError
from magswarm_env.physics import moments as _moments
from magswarm_env.simulator import integrator
from magswarm_env.tasks import Edge, Range


@pytest.fixture
def load(tmp_path):
    def load(lines, base="TrackNear"):
        path = tmp_path / "task.toml"
        path.write_text(f'format = "magswarm-task"\nversion = 1\nbase = "{base}"\n[task]\n{lines}\n', "utf-8")
        return get_task(path)

    return load


def carriers(count, step=1.0):
    return f"carriers = {[10.0 + step * i for i in range(count)]}"


REFUSED = [
    ("bodies.1.coil.peak = 1e-200", r"bodies.1.coil.peak: must be from 1e-15 to 1e\+15, got 1e-200"),
    ("bodies.1.coil.radius = [0.07, 1e-7]", r"bodies.1.coil.radius.1: must be from 1e-06"),
    ("bodies.1.coil.offset = [[0, 0, 0], [0, 1e7, 0]]", r"bodies.1.coil.offset.1.1: must be from -1e\+06"),
    ("bodies.1.coil.offset = []", "offset needs one value"),
    ("bodies.1.target = [true, 0, 0]", "bodies.1.target.0: no field of a task is true or false"),
    ("escape = true", "escape: no field of a task is true or false"),
    ("escape = 0.299", "escape must be beyond the starts, got 0.299 m: bodies 0 and 1 can start 0.3 m apart"),
    (carriers(129), "may be at most 128, got 129"),
    (carriers(513) + "\nfidelity = 'averaged'", "carriers: .* at most 512"),
    (carriers(100, step=30), "the fastest carrier × hold.* at most 4,000,000"),
    ("sensors.range_period = 1.87e-6", "readings in a hold.* at most 100,000"),
    ("bodies.1.mass = 1e-9", "body 1 could move too fast to simulate: its coil's force"),
    ("bodies.1.slope = [1e5, 0, 0]", "body 1 could move too fast to simulate: its slope"),
    ("bodies.1.speed_spread = 2000", "its speed_spread"),
    ("bodies.0.turns = 'z'\nbodies.0.inertia = [1, 1, 1e-9]", "body 0 .* the torque"),
    ("bodies.0.turns = 'xyz'\nbodies.0.inertia = [1e7, 1, 1e-3]", "moments of inertia may differ"),
    ("normalisation = {coupling = 2}", "Θ is singular"),
    ("normalisation = {}\nbodies.1.slides = 'xy'", "keep to a track along x"),
    ("normalisation = {}\nscenario.slope = 1e-320", "scenario.slope must be 0 or at least"),
    ("sensors.range_period = { min = 1e-9, max = 0.1 }", "every range at its min: the readings in a hold"),
    ("bodies.1.mass = { min = 1e-6, max = 1 }\nbodies.1.coil.peak = { min = 1, max = 50 }", "hardest ends: body 1"),
    (
        "bodies.1.coil.radius = { min = 0.01, max = 0.05 }\nbodies.1.coil.thickness = { min = 0, max = 0.03 }",
        "some at their max: .*leaves no bore",
    ),
    (
        "sensors.range_noise = [[{ min = 0.1, max = 0.3 }, 0], [{ min = 0.2, max = 0.4 }, 0]]",
        "rising distance",
    ),
    ("randomised = 1\nnoise = { min = 1, max = 2 }", "randomised must be a list"),
    ("a" + ".a" * 20_000 + " = 1", "at most 10 parts"),
    ("[" + "'a' . " * 20_000 + "a]", "at most 10 parts"),
    ("track = " + "[" * 5000 + "]" * 5000, "nest at most 10 deep"),
    ("bodies.1.mass = { min = 1, max = " + "9" * 400 + " }", "at most 200 characters"),
    ("delay = 0x" + "f" * 5000, "at most 200 characters"),
    ("carriers = [" + "1," * 130_000 + "]", "125,000 values in one list"),
    ("".join(f"[t{i}]\n" for i in range(150_001)), "150,000 tables"),
    ("id = '" + "a" * 10_000 + "'", "id: .* at most 200 characters"),
]


@pytest.mark.parametrize(("lines", "message"), REFUSED, ids=[lines[:40] for lines, _ in REFUSED])
def test_a_file_beyond_a_limit_is_refused_in_one_short_line(load, lines, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(lines)
    assert "\n" not in str(refusal.value)
    assert len(str(refusal.value).partition("task.toml")[2]) < 400


@pytest.mark.parametrize(
    "lines",
    [
        "escape = 0.3001",
        "sensors.range_period = 1.875e-6",
        carriers(512) + "\nfidelity = 'averaged'",
        "bodies.0.mass = 1e30\nescape = 1e30\ntrack = [-1e30, 1e30]\nattitude_tolerance = 1e30",
        "bodies.0.turns = 'z'\nbodies.0.inertia = [1e-30, 1e30, 7e-4]",
        "sensors.range_step = { min = 0, max = 0.002 }\nnoise = { min = 0, max = 16 }",
    ],
    ids=lambda lines: lines[:40],
)
def test_a_file_just_inside_the_limits_runs(load, lines):
    env = MagSwarmEnv(load(lines))
    env.reset(seed=0)
    observation, reward, *_ = env.step(np.ones(env.action_space.shape))
    assert np.isfinite(observation).all()
    assert 0 < reward < 1


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_the_limits_of_the_reader_do_not_look_into_strings_or_comments(load, quote):
    text = "# " + "a.[{" * 20 + "9" * 300
    assert load(f"# it's {text}\nsummary = {quote}{text}{quote} {text}\nhorizon = 90").summary == text


def test_the_ends_of_the_robustness_ladders_load(task_id):
    assert get_task(task_id, noise=16, disturbance=64, mismatch=48, delay=32).delay == 32


def test_a_crowd_is_refused_before_its_pairs_are_listed():
    task = get_task("Swarm", bodies=3200)
    with pytest.raises(InputError, match="more than 5,000,000 pairs"):
        task.replace(ranges=(1.0, 1e3))
    with pytest.raises(InputError, match="too crowded at the start"):
        task.replace(bodies=(task.bodies[0].replace(start_spread=100), *task.bodies[1:]))
    with pytest.raises(InputError, match="bodies × horizon / hold"):
        task.replace(horizon=1e6 * task.hold)
    with pytest.raises(InputError, match=r"bodies × carriers × \(delay \+ 1\)"):
        task.replace(delay=100, carriers=range(1, 101))


@pytest.mark.parametrize("option", ["delay", "noise", "bodies", "fidelity"])
def test_an_option_too_large_to_print_is_refused(option):
    with pytest.raises(InputError, match="a huge number"):
        get_task("Swarm", **{option: 10**5000})


def test_a_drawn_coil_counts_toward_the_limit_on_motion():
    """An action is a current, so more turns give a larger dipole for the same `peak`."""
    with pytest.raises(InputError, match="every range at its max: body 1 could move too fast"):
        get_task("TrackNear").replace(randomised=[Range(key="bodies.0.coil.turns", min=120, max=1e9)])


def test_a_step_too_fine_to_divide_by_rounds_nothing():
    task = get_task("TrackNear")
    fine, none = (MagSwarmEnv(task.replace(sensors=task.sensors.replace(range_step=step))) for step in (1e-320, 0))
    assert np.array_equal(fine.reset(seed=0)[0], none.reset(seed=0)[0])


@pytest.mark.parametrize("spin", [1e5, 1e9])
def test_a_body_that_spins_too_fast_for_the_substeps_turns_steadily(spin):
    env = MagSwarmEnv("BearingAngle")
    env.reset(seed=0, options={"rotation": [np.eye(3)] * 2, "angular_velocity": [[0, 0, spin], [0, 0, 0]]})
    env.step(np.zeros(env.action_space.shape))
    assert env.state.angular_velocity[0] == pytest.approx([0, 0, spin])
    expected = Rotation.from_rotvec([0, 0, spin * env.task.hold]).as_matrix()
    assert env.state.rotation[0] == pytest.approx(expected, abs=1e-4)


def test_weights_found_in_parts_are_those_found_at_once(monkeypatch):
    whole = _moments.moments.__wrapped__((25.0, 50.0, 75.0), 0.2, True)
    monkeypatch.setattr(_moments, "_MOST_PRODUCTS", 100)
    assert _moments.moments.__wrapped__((25.0, 50.0, 75.0), 0.2, True).pair == pytest.approx(whole.pair, abs=1e-16)


def test_pairs_beyond_the_last_table_are_integrated(monkeypatch):
    task = get_task("TrackNear")
    third = task.bodies[1].replace(target=(0.5, 0, 0), start=None)
    task = task.replace(bodies=(*task.bodies, third), edges=(*task.edges, Edge(first=1, second=2)))
    velocities = []
    for most, rows in ((3, 10**6), (1, 1)):
        monkeypatch.setattr(integrator, "_MOST_TABLE_ROWS", rows)
        env = MagSwarmEnv(task.replace(summary=f"with {most} tables"))
        assert np.count_nonzero(env._simulator._integrator._rig.pairs["nodes"]) == most
        env.reset(seed=0)
        env.step(np.ones(env.action_space.shape))
        velocities.append(env.state.velocity)
    assert velocities[1] == pytest.approx(velocities[0], rel=1e-3)
