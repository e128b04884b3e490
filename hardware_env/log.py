"""The step log: a CSV file with a row for each hold, written as it happens."""

import itertools
import math
import uuid
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from hardware_env.layout import Layout
from hardware_env.plant import RigPlant
from magswarm_env import Task
from magswarm_env.base.checks import InputError
from magswarm_env.base.files import writable_folder

FORMAT = "magswarm-log"
VERSION = 2


def current_names(task: Task) -> list[str]:
    """The columns of the amplitudes, in the order of an action."""
    n, carriers, _, axes = task.action_shape
    parts = itertools.product(range(n), range(carriers), ("sin", "cos"), "xyz"[:axes])
    return [f"body{body} carrier{carrier} {wave} {axis}" for body, carrier, wave, axis in parts]


def new_log_path(folder: Path, task: Task) -> Path:
    """A name in `folder` that no other run has."""
    name = "".join(c if c.isalnum() else "-" for c in task.name)
    return folder / f"{name}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}.csv"


class StepLog:
    """The file is open only while a row is added, so a crash loses at most that row."""

    def __init__(self, path: Path, task: Task, layout: Layout, backend: str) -> None:
        header = ["run", "phase", "time [s]", "missed", "outliers"]
        header += [f"range {label} [mm]" for label in layout.labels]
        header += [f"age {label} [ms]" for label in layout.labels]
        header += [f"angle {body} [deg]" for body in layout.turners]
        header += [f"{name} [A]" for name in current_names(task)]
        self._path = (writable_folder(path.parent) / path.name).resolve()
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(f"# {FORMAT} {VERSION} backend={backend} task={task.name}\n{','.join(header)}\n")
        except FileExistsError:
            raise InputError(f"the log {path} exists: name a new file") from None

    def write(self, run: int, phase: str, time: float, plant: RigPlant) -> None:
        """The hold that ends at `time` [s]."""
        senses = plant.senses
        values = np.r_[senses.ranges * 1e3, senses.ages * 1e3, np.degrees(senses.angles), plant.currents.ravel()]
        cells = ["" if math.isnan(value) else f"{value:.4f}" for value in values.tolist()]
        with self._path.open("a", encoding="utf-8") as file:
            file.write(f"{run},{phase},{time:.6f},{int(plant.missed)},{senses.outliers},{','.join(cells)}\n")
