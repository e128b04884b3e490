"""`magswarm rig serve`."""

import contextlib
import signal
import time
from typing import Annotated

from typer import Option

from hardware_env.wiring import FaultsOption, RigSeedOption, RoughOption, TaskOption


def serve_command(
    task: TaskOption = "TrackNear-v0",
    seed: RigSeedOption = 0,
    lockstep: Annotated[
        bool, Option("--lockstep", help="Let time pass only while a host waits, at full speed.")
    ] = False,
    sockets: Annotated[bool, Option("--sockets", help="Loopback sockets in place of pseudo-terminals.")] = False,
    fault: FaultsOption = None,
    rough: RoughOption = False,
) -> None:
    from hardware_env.virtual.rig import VirtualRig

    with VirtualRig(task, seed, lockstep=lockstep, sockets=sockets or None, rough=rough) as rig:
        for each in fault or ():
            rig.inject(each)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            print(f"A virtual {rig.task.name} rig, in {'lockstep' if lockstep else 'real time'}. Ctrl-C ends it.")
            print(*(f"--port {port}" for port in rig.ports), flush=True)
            while True:
                time.sleep(1)
