"""`magswarm rig check`."""

import json
import sys
from typing import Annotated

from typer import Exit, Option

from hardware_env.check.steps import STRENGTH, check_rig
from hardware_env.wiring import (
    BackendOption,
    DriverOption,
    FaultsOption,
    MarkerOption,
    PortsOption,
    RigChoice,
    RigSeedOption,
    RoughOption,
    TaskOption,
    Wiring,
    wiring_of,
)
from magswarm_env import get_task
from magswarm_env.base.checks import InputError


def _ask_to_release() -> None:
    print(
        "  Hold the bodies still at the task's start. Press Enter as you let go.", end="", file=sys.stderr, flush=True
    )
    sys.stdin.readline()


def check_command(
    task: TaskOption = "TrackNear-v0",
    backend: BackendOption = None,
    port: PortsOption = None,
    driver: DriverOption = None,
    marker: MarkerOption = None,
    rig_seed: RigSeedOption = 0,
    rough: RoughOption = False,
    fault: FaultsOption = None,
    strength: Annotated[float, Option(help="The share of the peak current that the coils get.")] = STRENGTH,
    as_json: Annotated[bool, Option("--json", help="Print only a JSON list of the steps.")] = False,
) -> None:
    chosen = get_task(task)
    findings = []
    with RigChoice(backend, [chosen], port, marker, rig_seed, driver=driver, rough=rough).open(chosen) as rig:
        for each in fault or ():
            if isinstance(rig, Wiring):
                raise InputError("--fault is for --backend virtual-rig")
            rig.inject(each, len(chosen.bodies) - 1 if "marker" not in each else None)
        attended = isinstance(rig, Wiring) and sys.stdin.isatty()
        for finding in check_rig(chosen, wiring_of(rig), strength, _ask_to_release if attended else lambda: None):
            findings.append(finding)
            if not as_json:
                print(f"{finding.step:9} {finding.verdict:8} {finding.text}", flush=True)
    if as_json:
        print(json.dumps([finding._asdict() for finding in findings], indent=1))
    if any(finding.verdict != "ok" for finding in findings):
        raise Exit(1)
