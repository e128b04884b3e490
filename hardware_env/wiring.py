"""How to reach a rig, and the options by which the commands say so."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hardware_env.layout import Layout
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.user_modules import UserModules

if TYPE_CHECKING:
    from hardware_env.virtual.rig import VirtualRig

BACKENDS = ("virtual-rig", "hardware")

TaskOption = Annotated[str, Option(metavar="ID", help="A ground task, or a task file.")]
BackendOption = Annotated[str | None, Option(help="virtual-rig or hardware. Default: hardware if there is a --port.")]
PortsOption = Annotated[list[str] | None, Option("--port", help="A device path or URL for each body, in order.")]
MarkerOption = Annotated[str | None, Option(metavar="FILE.py:ATTR", help="A function from a body to its angle.")]
RigSeedOption = Annotated[int, Option(help="Of the virtual rig's hidden differences.")]
LogsOption = Annotated[Path | None, Option(metavar="DIR", help="For the step logs of --port. Default: rig-logs.")]


@dataclass(frozen=True)
class Wiring:
    """A rig behind ports. `ports` and `marker` are as for `make`; `logs` is a folder for its step logs."""

    ports: Sequence[str]
    marker: Callable[[int], float | None] | None = None
    logs: Path | None = None


class RigChoice:
    """A command's rig, checked before anything is opened. A virtual one is made anew, in lockstep, for each use."""

    def __init__(
        self,
        backend: str | None,
        tasks: Sequence[Task],
        ports: Sequence[str] | None,
        marker: str | None,
        seed: int,
        logs: Path | None = None,
    ) -> None:
        if backend is None and not ports:
            raise InputError("name a rig: a --port for each body, or --backend virtual-rig")
        self._virtual = choose("backend", backend or "hardware", BACKENDS) == "virtual-rig"
        if self._virtual and (ports or marker or logs):
            raise InputError("virtual-rig makes a rig of its own; for --port, --marker or --logs use hardware")
        for task in tasks:
            Layout(task)
            if not self._virtual and len(ports or ()) != len(task.bodies):
                raise InputError(f"{task.name} needs a --port for each of its {len(task.bodies)} bodies")
        self._seed = whole_number("rig-seed", seed, 0)
        self.wiring = Wiring(ports or (), _marker(marker) if marker else None, logs or Path("rig-logs"))

    @contextlib.contextmanager
    def open(self, task: Task) -> Iterator["Wiring | VirtualRig"]:
        """The rig for `task`."""
        if not self._virtual:
            yield self.wiring
            return
        from hardware_env.virtual.rig import VirtualRig

        with VirtualRig(task, self._seed, lockstep=True) as rig:
            yield rig


def _marker(name: str) -> Callable[[int], float | None]:
    modules = UserModules("marker", name)
    with contextlib.redirect_stdout(sys.stderr), modules.active():
        marker = modules.load()
    sys.path += map(str, modules.folders)  # for what a camera's thread imports later
    if not callable(marker):
        raise InputError(f"{name} is a {type(marker).__name__}: a marker is a function from a body to its angle")
    return marker
