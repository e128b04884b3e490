"""How to reach a rig, and the options by which the commands say so."""

import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from hardware_env.drivers.protocol import BACKENDS, Driver, DriverFactory, Marker
from hardware_env.layout import Layout
from magswarm_env import Task
from magswarm_env.base.checks import InputError, choose, whole_number
from magswarm_env.base.user_modules import UserModules

if TYPE_CHECKING:
    from hardware_env.virtual.rig import VirtualRig

TaskOption = Annotated[str, Option(metavar="ID", help="A ground task, or a task file.")]
BackendOption = Annotated[str | None, Option(help="virtual-rig, or hardware for a --port or a --driver.")]
PortsOption = Annotated[list[str] | None, Option("--port", help="A device path or URL for each body, in order.")]
DriverOption = Annotated[str | None, Option(metavar="FILE.py:ATTR", help="A rig's driver, in place of --port.")]
MarkerOption = Annotated[str | None, Option(metavar="FILE.py:ATTR", help="A function from a body to its angle.")]
RigSeedOption = Annotated[int, Option(help="Of the virtual rig's hidden differences.")]
RoughOption = Annotated[
    bool, Option("--rough", help="A virtual rig with a real sensor's bias, wild readings and a slow link.")
]
RulerOption = Annotated[
    list[Path] | None, Option(metavar="FILE", help="A ruler table, as from `rig ruler`. One for each range sensor.")
]
FaultsOption = Annotated[list[str] | None, Option(metavar="NAME", help="For a virtual rig to have. Repeatable.")]
LogsOption = Annotated[Path | None, Option(metavar="DIR", help="For a rig's step logs. Default: rig-logs.")]


@dataclass(frozen=True)
class Wiring:
    """A rig behind ports or a driver. Those and `marker` are as for `make`; `logs` is a folder for its step logs."""

    ports: Sequence[str] = ()
    marker: Marker | None = None
    logs: Path | None = None
    driver: DriverFactory | None = None

    @property
    def address(self) -> tuple[str, ...]:
        """Tells this rig from another, in ASCII. For a command's rig it is the same in every process."""
        return tuple(map(ascii, self.ports if self.driver is None else [self.driver]))


@dataclass(frozen=True)
class _NamedDriver:
    """One from the command line. Its `repr` is its name and a digest of its code, so an edit makes it another rig."""

    name: str
    digest: str
    factory: DriverFactory = field(repr=False)

    def __call__(self, task: Task) -> Driver:
        return self.factory(task)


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
        *,
        driver: str | None = None,
        rough: bool = False,
    ) -> None:
        if backend is None and not (ports or driver):
            raise InputError("name a rig: a --port for each body, a --driver, or --backend virtual-rig")
        self._virtual = choose("backend", backend or "hardware", BACKENDS) == "virtual-rig"
        if self._virtual and (ports or driver or marker or logs):
            raise InputError(
                "virtual-rig makes a rig of its own; for --port, --driver, --marker or --logs use hardware"
            )
        if rough and not self._virtual:
            raise InputError("--rough is for --backend virtual-rig")
        if ports and driver:
            raise InputError("give --port or --driver, not both: a driver opens its own ports")
        for task in tasks:
            Layout(task)
            if not (self._virtual or driver) and len(ports or ()) != len(task.bodies):
                raise InputError(f"{task.name} needs a --port for each of its {len(task.bodies)} bodies, or a --driver")
        self._seed = whole_number("rig-seed", seed, 0)
        self._rough = rough
        self.wiring = Wiring(
            ports=ports or (),
            marker=_marker(marker) if marker else None,
            logs=logs or Path("rig-logs"),
            driver=_driver(driver) if driver else None,
        )

    @contextlib.contextmanager
    def open(self, task: Task) -> Iterator["Wiring | VirtualRig"]:
        """The rig for `task`."""
        if not self._virtual:
            yield self.wiring
            return
        from hardware_env.virtual.rig import VirtualRig

        with VirtualRig(task, self._seed, lockstep=True, rough=self._rough) as rig:
            yield rig


def _load(modules: UserModules, name: str, expected: str) -> Callable[..., Any]:
    with contextlib.redirect_stdout(sys.stderr), modules.active():
        found = modules.load()
    sys.path += map(str, modules.folders)  # for what it imports later, as a camera's thread may
    if not callable(found):
        raise InputError(f"{name} is a {type(found).__name__}: {expected}")
    return found


def _marker(name: str) -> Marker:
    return _load(UserModules("marker", name), name, "a marker is a function from a body to its angle")


def _driver(name: str) -> DriverFactory:
    modules = UserModules("driver", name)
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in modules.files)).hexdigest()
    factory = _load(modules, name, "name a Driver's class, or a function from a task to a Driver")
    attribute = name.rpartition(":")[2]
    return _NamedDriver(f"{modules.file}:{attribute}" if modules.file else name, digest, factory)


def wiring_of(rig: "Wiring | VirtualRig") -> Wiring:
    """How to reach either kind of rig."""
    return rig if isinstance(rig, Wiring) else Wiring(rig.ports)
