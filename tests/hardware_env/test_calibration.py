import csv

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hardware_env
from hardware_env import VirtualRig, calibrate
from hardware_env.calibration.chain import Gaussian, ProcessNoise, Windows, smooth
from hardware_env.layout import Layout
from leaderboards import evaluate
from magswarm_env import get_task
from magswarm_env.physics import Coil, coupling
from magswarm_env.tasks.file import load_task

TASK = get_task("TrackNear")
HEADER = "time [s],range [mm],body0 carrier0 sin x [A],body1 carrier0 sin x [A]\n"


def excited(task, seed, duration, log, rough=False):
    with VirtualRig(task, seed, lockstep=True, rough=rough) as rig, hardware_env.make(task, rig.ports, log=log) as env:
        hardware_env.excite(env, duration)
        assert not rig.currents().any()
    return rig.hidden, calibrate(task, log)


@pytest.mark.slow
def test_the_virtual_rig_is_recovered_and_then_held(tmp_path):
    hidden, found = excited("TrackNear", 0, 600, tmp_path / "log.csv")
    figures, gain = found.figures, hidden.gain(1, 0, 8 * np.pi)
    assert figures["gain 0-1"].value == pytest.approx(gain, rel=0.03)
    assert figures["bias 0-1"].value == pytest.approx(hidden.range_bias[0], abs=0.002)
    for name, true in (("drag", hidden.drag), ("latency", hidden.latency), ("slope 0-1", hidden.slope(0.2))):
        assert figures[name].determined
        assert figures[name].value == pytest.approx(true, abs=4 * figures[name].uncertainty)
    task = load_task(found.save(tmp_path / "rig.toml"))
    assert task == found.task
    assert found.backend == "virtual-rig"
    assert task.bodies[1].mass == pytest.approx(1.15 / gain, rel=0.03)
    with VirtualRig(task, 0, lockstep=True) as rig:
        assert rig.task.bodies == TASK.bodies
        assert evaluate(task, "noda-mmh", 1, rig=rig).position_bound < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed", "rough"),
    [("TrackNear", 1062, True), ("Triangle", 1, False)],
    ids=["a growth that the fit must climb to", "gliders that jolt each other"],
)
def test_a_bias_is_within_its_uncertainty(name, seed, rough, tmp_path):
    hidden, found = excited(name, seed, 1200, tmp_path / "log.csv", rough)
    layout = Layout(get_task(name))
    for sensor, label in enumerate(layout.labels):
        figure = found.figures[f"bias {label}"]
        assert figure.determined
        assert figure.value == pytest.approx(hidden.bias(sensor, layout.ranges[sensor]), abs=3 * figure.uncertainty)


def test_a_bearing_is_recovered(tmp_path):
    hidden, found = excited("BearingAngle", 1, 60, tmp_path / "log.csv")
    assert 6.9e-4 / found.task.bodies[0].inertia[2] == pytest.approx(hidden.gain(0, 1, 8 * np.pi), rel=0.03)


def own_log(path, gain, strength=1.0, bias=0.0):
    """A lab's log at 10 Hz from another integrator: open loop, averaged force, whole millimetres and two spikes."""
    grid, random = np.linspace(0.17, 0.45, 60), np.random.default_rng(0)
    g = coupling(np.outer(grid, [1, 0, 0]), np.eye(3), np.eye(3), Coil(radius=0.075))[:, 0, 0]
    per_square = np.log(-0.5e-7 * g * (120 * np.pi * 0.075**2) ** 2 / 1.15)
    state, lines = [0.26, 0.0], []
    for row in range(1, 601):
        amps = 3 * strength * np.cos(row / 12)

        def motion(time, y, amps=amps):
            return y[1], -gain * 3 * amps * np.exp(np.interp(y[0], grid, per_square)) - 0.01 * y[1]

        state = solve_ivp(motion, (0, 0.1), state, rtol=1e-8).y[:, -1]
        reading = round(1e3 * (state[0] + bias) + random.normal(0, 1)) + 300 * (row in (77, 301))
        lines.append(f"{row / 10},{reading},3,{amps:.4f}\n")
    path.write_text(HEADER + "".join(lines))
    return path


def test_a_labs_own_log_with_a_bias_from_a_ruler(tmp_path):
    log = own_log(tmp_path / "log.csv", 0.8, bias=0.02)
    without, found = calibrate(TASK, log), calibrate(TASK, log, [0.02])
    assert not without.figures["bias 0-1"].determined
    assert without.task.sensors.range_bias == ()
    assert found.figures["gain 0-1"].value == pytest.approx(0.8, rel=0.05)
    assert any("2 are outliers" in note for note in found.notes)


def test_an_idle_log_determines_no_gain(tmp_path):
    found = calibrate(TASK, own_log(tmp_path / "log.csv", 1.0, strength=0))
    assert found.task.bodies[1].mass == 1.15
    assert {"gain 0-1", "bias 0-1", "latency"} <= {name for name, f in found.figures.items() if not f.determined}
    assert any(note.startswith("the data cannot determine gain 0-1") for note in found.notes)


def test_a_reversed_winding_is_named(tmp_path):
    with pytest.raises(ValueError, match="wrong way round"):
        calibrate(TASK, own_log(tmp_path / "log.csv", -0.9), [0.0])


@pytest.mark.parametrize("filled", [0, 10])
def test_a_current_that_is_mostly_empty_is_named(filled, tmp_path):
    header, *rows = (log := own_log(tmp_path / "log.csv", 0.8)).read_text().splitlines()
    log.write_text("\n".join([header, *rows[:filled], *(row.rpartition(",")[0] + "," for row in rows[filled:])]))
    with pytest.raises(ValueError, match=f"only {filled} of 600 rows have every current, and 'body1 carrier0 sin x'"):
        calibrate(TASK, log)


def test_jitter_on_the_time_stamps_moves_no_figure(tmp_path):
    clean = calibrate(TASK, log := own_log(tmp_path / "log.csv", 0.8), [0.0])
    rows = np.loadtxt(log, delimiter=",", skiprows=1)
    rows[:, 0] += np.random.default_rng(0).normal(0, 0.005, len(rows))
    np.savetxt(log, rows, "%.4f", ",", header=HEADER.strip(), comments="")
    shares = []
    found = calibrate(TASK, log, [0.0], progress=shares.append)
    for name, figure in clean.figures.items():
        assert found.figures[name].value == pytest.approx(figure.value, abs=0.5 * figure.uncertainty)
    assert any("time stamps jitter by" in note for note in found.notes)
    assert sum(shares) == pytest.approx(1)
    assert max(shares) < 0.2


def test_gliders_that_drift_into_a_bumper_do_not_spoil_the_bias(tmp_path):
    hidden, found = excited(get_task("TrackDistance").replace(track=(-0.25, 0.25)), 0, 300, tmp_path / "log.csv")
    bias = found.figures["bias 0-1"]
    assert bias.determined
    assert bias.value == pytest.approx(hidden.range_bias[0], abs=2.5 * bias.uncertainty)
    assert any("as a bumper or a hand does" in note for note in found.notes)


def test_the_smoother_is_least_squares_over_all_the_windows():
    """One channel and two shared parameters. Without process noise, the unknowns are those and each stretch's start."""
    random = np.random.default_rng(0)
    count, shared = 6, 2
    jacobians = random.normal(size=(count, 7, 5))
    residuals = random.normal(size=(count, 7))
    ends = random.normal(size=(count, 2, 5))
    gaps = random.normal(size=(count, 2))
    joined = np.array([True, True, False, True, True, False])
    windows = Windows(jacobians.mT @ jacobians, np.matvec(jacobians.mT, residuals), ends, gaps, joined)
    prior = Gaussian(np.array([0.3, -0.2]), np.eye(shared))
    found, covariance = smooth(windows, prior, ProcessNoise(np.array([1e-9]), np.array([1e-9])))

    maps = np.zeros((count, 5, 7))  # from the six unknowns and a constant to each window's own
    maps[:, :shared, :shared] = np.eye(shared)
    maps[0, 2:4, 2:4] = maps[3, 2:4, 4:6] = np.eye(2)
    for w in np.flatnonzero(joined):
        maps[w + 1, 2:4] = ends[w] @ maps[w]
        maps[w + 1, 2:4, -1] += gaps[w]
    whole = np.vstack([*(jacobians @ maps), np.eye(6, 7)])
    wanted = np.r_[residuals.ravel(), prior.mean, np.zeros(4)] - whole[:, -1]
    best = np.linalg.lstsq(whole[:, :-1], wanted)[0]
    assert found == pytest.approx(maps @ np.append(best, 1), abs=1e-6)
    assert covariance == pytest.approx(np.linalg.inv(whole[:, :-1].T @ whole[:, :-1])[:shared, :shared], abs=1e-6)


@pytest.fixture(scope="module")
def lab_log(tmp_path_factory):
    """Of TrackNear: the rows, and their calibration."""
    path = tmp_path_factory.mktemp("log") / "log.csv"
    with VirtualRig("TrackNear", 13, lockstep=True) as rig, hardware_env.make("TrackNear", rig.ports, log=path) as env:
        hardware_env.excite(env, 300)
    return list(csv.DictReader(path.read_text().splitlines()[1:])), hardware_env.calibrate("TrackNear", path)


def saved(path, rows, *starts):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, [name for name in rows[0] if name.startswith(starts)], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


@pytest.mark.parametrize(("ahead", "skipped"), [(0.75, 0), (1000.1, 0), (0.9375, 3)])
def test_files_by_two_clocks_give_the_figures_of_one_but_no_latency(lab_log, tmp_path, ahead, skipped):
    rows, clean = lab_log
    late = [row | {"time [s]": float(row["time [s]"]) + ahead} for row in rows[skipped:]]
    files = (
        saved(tmp_path / "drive.csv", rows, "time", "body"),
        saved(tmp_path / "tof.csv", late, "time", "range", "age"),
    )
    found = hardware_env.calibrate("TrackNear", files)
    for name in ("gain 0-1", "bias 0-1", "drag"):
        assert found.figures[name].value == pytest.approx(
            clean.figures[name].value, abs=clean.figures[name].uncertainty
        )
    assert not found.figures["latency"].determined
    assert found.task.sensors.latency == 0


def test_one_file_whose_readings_are_of_other_rows_is_refused(lab_log, tmp_path):
    rows, _ = lab_log
    slipped = [row | {"range 0-1 [mm]": old["range 0-1 [mm]"]} for row, old in zip(rows[5:], rows, strict=False)]
    with pytest.raises(ValueError, match=r"readings are 0.\d+ s later than the currents"):
        hardware_env.calibrate("TrackNear", saved(tmp_path / "log.csv", slipped, "time", "body", "range", "age"))


def test_a_rig_that_changes_during_the_log_is_refused(lab_log, tmp_path):
    rows, _ = lab_log
    kept = int(0.77 * len(rows))
    turned = [row | {name: -float(row[name]) for name in row if name.startswith("body1")} for row in rows[kept:]]
    with pytest.raises(ValueError, match="the model misses the last by"):
        hardware_env.calibrate("TrackNear", saved(tmp_path / "log.csv", rows[:kept] + turned, "time", "body", "range"))
