"""`magswarm list`."""

import math

from rich.console import Console
from rich.table import Table

from baselines import POLICIES
from magswarm_env.tasks import SUITES


def list_command() -> None:
    console = Console()
    for suite, tasks in SUITES.items():
        table = Table(f"{suite} task", "horizon", "tolerance", "goal", box=None)
        table.columns[0].no_wrap = table.columns[2].no_wrap = True
        for task in tasks:
            tolerances = [f"{task.position_tolerance * 1e3:g} mm"] if task.slides.any() else []
            tolerances += [f"{math.degrees(task.attitude_tolerance):.3g}°"] if task.turns.any() else []
            table.add_row(task.name, f"{task.horizon:g} s", ", ".join(tolerances), task.summary)
        console.print(table, "")
    policies = Table("policy", "", box=None)
    for row in POLICIES.items():
        policies.add_row(*row)
    console.print(policies)
