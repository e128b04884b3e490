"""Whether a calibration's stated uncertainties hold on virtual rigs, and what a log at the size limit costs."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import hardware_env
from benchmarks.harness import Row, peak_megabytes
from hardware_env.calibration.sheets import MOST_BYTES
from hardware_env.commands.calibrate import DURATION
from hardware_env.layout import Layout
from hardware_env.virtual.world import Hidden
from magswarm_env import Task, get_task

TASK = get_task("TrackNear")
RIGS = range(1000, 1050)
SHORT = 300.0  # [s] of excitation
FULL_RIGS = range(1050, 1060)  # these get the default excitation
ROUGH_RIGS = range(1060, 1065)
JITTER = 0.005  # [s]


def record(task: str, seed: int, duration: float, log: Path, rough: bool = False) -> Hidden:
    """Excite that virtual rig into a new `log`."""
    with (
        hardware_env.VirtualRig(task, seed, lockstep=True, rough=rough) as rig,
        hardware_env.make(task, rig.ports, log=log) as env,
    ):
        hardware_env.excite(env, duration)
    return rig.hidden


def add_jitter(log: Path, seed: int) -> None:
    """To its time stamps, as a computer that stamps a board's lines does."""
    title, header, *lines = log.read_text().splitlines()
    column = header.split(",").index("time [s]")
    rows = [line.split(",") for line in lines]
    for row, error in zip(rows, np.random.default_rng(seed).normal(0, JITTER, len(rows)), strict=True):
        row[column] = f"{float(row[column]) + error:.4f}"
    log.write_text("\n".join([title, header, *map(",".join, rows), ""]))


def deviations(task: Task, hidden: Hidden, log: Path) -> dict[str, float]:
    """Each figure's error over its stated uncertainty, whether it is determined or not."""
    layout = Layout(task)
    truth = {"drag": hidden.drag, "latency": hidden.latency}
    for sensor, (label, glider) in enumerate(zip(layout.labels, layout.sensor_bodies, strict=True)):
        edge = task.edges[layout.edges[sensor]]
        other = edge.first + edge.second - glider
        truth[f"gain {label}"] = hidden.gain(glider, other, task.carriers[edge.carrier])
        truth[f"bias {label}"] = hidden.bias(sensor, layout.ranges[sensor])
        truth[f"slope {label}"] = layout.moves[glider, sensor] * hidden.slope(task.target[glider, 0])
    figures = hardware_env.calibrate(task, log).figures
    return {name: (figures[name].value - true) / figures[name].uncertainty for name, true in truth.items()}


def rig_deviations(seed: int, duration: float, rough: bool = False, task: Task = TASK) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        hidden = record(task.id, seed, duration, log := Path(folder, "log.csv"), rough)
        add_jitter(log, seed)
        return deviations(task, hidden, log)


def coverage_rows(task: Task, rigs: range, duration: float) -> Iterator[Row]:
    """A target is the share that honest uncertainties would fall short of in one study of forty."""
    sizes = defaultdict(list)
    for seed in rigs:
        for name, error in rig_deviations(seed, duration, task=task).items():
            sizes[name.split()[0]].append(abs(error))
    for kind, found in sizes.items():
        for width in (1, 2):
            least = stats.binom.ppf(0.025, len(found), 2 * stats.norm.cdf(width) - 1) / len(found)
            work = f"{kind} within {width} σ, {len(rigs)} {task.name} rigs, {duration:g} s"
            yield Row(work, 100 * np.mean(np.less_equal(found, width)), "%", least=100 * least)
    yield Row("the largest of those errors", max(map(max, sizes.values())), "σ")


def limit_rows(task: str) -> Iterator[Row]:
    """Of a new process. The log is one excitation, again and again."""
    with tempfile.TemporaryDirectory() as folder:
        record(task, 0, SHORT, log := Path(folder, "log.csv"))
        log.write_text(log.read_text() * (MOST_BYTES // log.stat().st_size))
        began = time.perf_counter()
        megabytes = peak_megabytes(f"import hardware_env; hardware_env.calibrate({task!r}, {str(log)!r})")
        yield Row(f"calibrating {task} from a log of 32 MiB", time.perf_counter() - began, "s")
        yield Row("its memory, whole process", megabytes, "MB")


def run() -> Iterator[Row]:
    yield from coverage_rows(TASK, RIGS, SHORT)
    yield from coverage_rows(TASK, FULL_RIGS, DURATION)
    yield from coverage_rows(get_task("Triangle"), FULL_RIGS, DURATION)
    for seed in ROUGH_RIGS:
        error = rig_deviations(seed, DURATION, rough=True)["bias 0-1"]
        yield Row(f"error of the bias on rough rig {seed}, without a ruler", abs(error), "σ")
    for task in ("TrackNear", "Triangle"):
        yield from limit_rows(task)
