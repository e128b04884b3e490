"""Run the benchmarks and print each figure beside its peer and its target."""

import importlib
import os
import platform
import sys

from rich.console import Console
from rich.table import Table

from magswarm_env.base.checks import InputError, choose

SUITES = (
    "coupling",
    "stepping",
    "batches",
    "ranges",
    "gradients",
    "allocation",
    "controllers",
    "swarm",
    "bodies",
    "learning",
    "rig",
    "calibration",
    "certificate",
    "scale",
    "commands",
)

try:
    chosen = [choose("benchmark", name, SUITES) for name in sys.argv[1:]] or SUITES
except InputError as error:
    sys.exit(str(error))
table = Table("work", "ours", "peer", "figure", "target", "", box=None)
try:
    for name in chosen:
        print(f"{name}...", file=sys.stderr)
        for row in importlib.import_module(f"benchmarks.{name}").run():
            table.add_row(*row.cells())
finally:  # an interruption keeps the figures so far
    Console(width=150).print(table, f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
