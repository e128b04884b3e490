"""`magswarm list`."""

import math

from rich.console import Console
from rich.table import Table

from baselines import POLICIES
from magswarm_env import TASKS


def list_command() -> None:
    tasks, policies = Table("task", "horizon", "tolerance", "goal", box=None), Table("policy", "", box=None)
    tasks.columns[0].no_wrap = tasks.columns[2].no_wrap = True
    for task in TASKS.values():
        tolerances = [f"{task.position_tolerance * 1e3:g} mm"] if task.slides.any() else []
        tolerances += [f"{math.degrees(task.attitude_tolerance):g}°"] if task.turns.any() else []
        tasks.add_row(task.name, f"{task.horizon:g} s", ", ".join(tolerances), task.summary)
    for row in POLICIES.items():
        policies.add_row(*row)
    Console().print(tasks, "", policies)
