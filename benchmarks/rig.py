"""The virtual rig's speed, how well a calibration recovers it, and what wild readings cost on it.

Rig seeds from 100 up were used for tuning.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import hardware_env
from benchmarks.harness import Row
from hardware_env.commands.calibrate import DURATION
from leaderboards import evaluate
from leaderboards.results.files import PUBLISHED

TASK = "TrackNear"
RIGS = range(5)
EPISODES = 3
WILD_EPISODES = 10
WILD_ROWS = (
    ("TrackNear", "noda-mmh"),
    ("BearingAngle", "noda-mmh"),
    ("Docking", "noda-mmh"),
    ("Docking", "kalman"),
    ("Triangle", "noda-mmh"),
)


class CalibrationErrors(NamedTuple):
    """Of the `gain` [%] and the `bias` [mm]. `held` is the worst true steady error of `noda-mmh` afterwards [mm]."""

    gain: float
    bias: float
    held: float


def lockstep_speed(task: str) -> float:
    """Simulated over wall time, through pseudo-terminals, while `reset` drives the bodies."""
    with hardware_env.VirtualRig(task, lockstep=True) as rig, hardware_env.make(task, rig.ports) as env:
        env.reset(seed=0)
        began = time.perf_counter()
        simulated = rig.state.time
        for seed in (1, 2, 3):
            env.reset(seed=seed)
        return (rig.state.time - simulated) / (time.perf_counter() - began)


def calibration_errors(seed: int) -> CalibrationErrors:
    with tempfile.TemporaryDirectory() as folder, hardware_env.VirtualRig(TASK, seed, lockstep=True) as rig:
        with hardware_env.make(TASK, rig.ports, log=Path(folder, "log.csv")) as env:
            hardware_env.excite(env, DURATION)
        found = hardware_env.calibrate(TASK, Path(folder, "log.csv"))
        held = evaluate(found.task, "noda-mmh", EPISODES, rig=rig).position_bound
    gain = found.figures["gain 0-1"].value / rig.hidden.gain(1, 0, rig.task.carriers[0]) - 1
    bias = found.figures["bias 0-1"].value - rig.hidden.range_bias[0]
    return CalibrationErrors(100 * abs(gain), 1e3 * abs(bias), float("inf") if held is None else 1e3 * held)


def rig_score(task: str, policy: str, wild: bool) -> float:
    """On the published virtual rig with its calibration, with 2% of its readings `wild` or none."""
    calibrated = PUBLISHED / "virtual-rig" / "gap" / f"{task}-v0" / "rig.toml"
    with hardware_env.VirtualRig(str(calibrated), lockstep=True) as rig:
        if wild:
            rig.inject("wild_readings")
        score = evaluate(str(calibrated), policy, WILD_EPISODES, rig=rig).score
    return float("inf") if score is None else score


def wild_row(task: str, policy: str) -> Row:
    wild = rig_score(task, policy, wild=True)
    clean = rig_score(task, policy, wild=False)
    work = f"{policy} on the {task} rig, score with 2% of readings wild"
    return Row(work, wild / clean, "×", most=1.2, ours=f"{wild:.3f}", peer=f"clean {clean:.3f}")


def run() -> Iterator[Row]:
    for task in ("TrackNear", "Docking", "Triangle"):
        yield Row(f"{task} rig in lockstep, over real time", lockstep_speed(task), "×", least=20)
    worst = CalibrationErrors(*map(max, zip(*map(calibration_errors, RIGS), strict=True)))
    yield Row(f"calibrated gain, worst of {len(RIGS)} rigs", worst.gain, "%", most=3)
    yield Row("calibrated range bias, likewise", worst.bias, "mm", most=2)
    yield Row(f"noda-mmh after calibration, worst of {EPISODES} episodes on each", worst.held, "mm", most=5)
    for task, policy in WILD_ROWS:
        yield wild_row(task, policy)
