"""The Gymnasium environment over a serial link."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from hardware_env.drivers.boards import Boards
from hardware_env.errors import LinkError, ResetTimeout, SafetyStop
from hardware_env.layout import Layout, heading
from hardware_env.log import StepLog, new_log_path
from hardware_env.pilot import Pilot
from hardware_env.plant import Marker, SerialPlant
from magswarm_env import MagSwarmEnv, State, Task, get_task
from magswarm_env.base.checks import Array, InputError, choose, positive_number
from magswarm_env.loop.rules import COLLISION
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.state import checked_start, to_state

_SETTLED_HOLDS = 6
# Bodies that lie in contact at the start may be driven until they have this much room [m], or for this long [s].
_CLEAR, _TO_GET_CLEAR = 0.005, 5.0


class HardwareEnv(MagSwarmEnv):
    """`MagSwarmEnv` with boards for its plant. `make` describes the arguments.

    Attributes:
        backend: "hardware" or "virtual-rig", from the boards' handshake; None until they are connected.
        log_path: Where the steps are being written, or None.
    """

    def __init__(
        self,
        task: str | Task,
        ports: Sequence[str | os.PathLike[str]],
        marker: Marker | None = None,
        log: str | os.PathLike[str] | None = None,
        reset_timeout: float | None = None,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(task, render_mode, **options)
        self._ports = [os.fspath(port) for port in ([ports] if isinstance(ports, str | os.PathLike) else ports)]
        if len(set(self._ports)) != len(self._ports) or len(self._ports) != len(self.task.bodies):
            raise InputError(f"{self.task.name} needs {len(self.task.bodies)} different ports, got {self._ports}")
        if marker is not None and not callable(marker):
            raise InputError(f"marker must be a function from a body's index to its angle, got {marker!r}")
        timeout = max(120, 2 * self.task.horizon) if reset_timeout is None else reset_timeout
        self._reset_timeout, self._marker = positive_number("reset_timeout", timeout), marker
        self.log_path = None if log is None else Path(log)
        self.backend: str | None = None
        self._boards: Boards | None = None
        self._log: StepLog | None = None
        self._missed = self._runs = 0

    def _make_plant(self, size: int) -> SerialPlant:
        self._layout = Layout(self.task)
        self._starts = Simulator(self.task, 1)  # only draws: a seed means the same start as in the simulator
        self._seeded = False
        self._plant = SerialPlant(self.task, self._layout)
        return self._plant

    def connect(self) -> None:
        """Open the ports and shake hands, unless that has been done. `reset` does it after a lost link."""
        if self._boards is not None:
            return
        self._boards = self._plant.boards = boards = Boards(self.task, self._layout, self._ports)
        try:
            self.backend, self._plant.marker = boards.backend, self._marker or boards.virtual_marker
            if boards.backend == "hardware" and len(self._layout.turners) and not self._marker:
                raise InputError(f"{self.task.name} needs a marker: a function from a body's index to its angle")
            if boards.backend == "hardware":
                self.log_path = self.log_path or new_log_path(Path("rig-logs"), self.task)
            if self.log_path and not self._log:
                self._log = StepLog(self.log_path, self.task, self._layout, boards.backend)
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        """Whatever goes wrong, Ctrl-C included, stops the coils and ends the episode."""
        try:
            yield
        except BaseException as error:
            self.stop()
            if isinstance(error, LinkError):
                self.close()
            raise

    def stop(self) -> None:
        """Switch the coils off now. The next step needs a `reset`."""
        self._started = False
        if self._boards is not None:
            self._boards.stop()

    def close(self) -> None:
        """Switch the coils off and release the ports."""
        boards, self._boards, self._started = self._boards, None, False
        if boards is not None:
            boards.close()
        super().close()

    def _record(self, phase: str) -> None:
        if self._log:
            self._log.write(self._runs, phase, self._batch.steps.item() * self.task.hold, self._plant)

    def _begin(self, phase: str) -> None:
        """Start a run from where the bodies are, with a fresh estimator."""
        self.connect()
        self._runs, self._missed = self._runs + 1, 0
        self._batch.restart(self._batch.lanes)
        self._batch.turn()
        self._record(phase)

    def _fly(self, phase: str, pilot: Pilot, holds: Iterable[object]) -> Iterator[Array]:
        """Let `pilot` drive for one hold for each item of `holds`, and yield the observations."""
        batch, plant, clear = self._batch, self._plant, False
        self._begin(phase)
        for _ in holds:
            clear = clear or plant.room > _CLEAR or batch.steps.item() * self.task.hold > _TO_GET_CLEAR
            batch.turn(pilot.act(batch.observation[0]))
            self._record(phase)
            if clear and plant.room < 0:
                raise SafetyStop(f"two bodies are about to touch ({phase}): part them, and check the windings' signs")
            yield batch.observation[0]

    def _home(self, ranges: Array, angles: Array) -> None:
        pilot, settled = Pilot(self.task, self._layout), 0
        pilot.aim(ranges, angles)
        for observation in self._fly("home", pilot, range(math.ceil(self._reset_timeout / self.task.hold))):
            distance, angle, there = pilot.misses(observation)
            if (settled := (settled + 1) * there) >= _SETTLED_HOLDS:
                return
        raise ResetTimeout(
            f"after {self._reset_timeout:g} s the bodies are {distance * 1e3:.0f} mm and {math.degrees(angle):.0f}° "
            "from the start, or not at rest: level the track, and put them near it by hand"
        )

    def _reset(self, lanes: Array, seeds: list[int | None], options: dict[str, Any] | None) -> None:
        with self._guarded():
            options, starts, layout = dict(options or {}), self._starts, self._layout
            for name in options:
                choose("reset option of a rig:", name, ("home", "position", "rotation"))
            home, given = options.pop("home", True), checked_start(self.task, options)
            if seeds[0] is not None or not self._seeded:
                starts.seed(0, int(self.np_random.integers(2**63)) if seeds[0] is None else seeds[0])
            self._seeded = True
            starts.restart(lanes)
            starts.place(lanes, given)
            start = starts.path[0, 1]
            if home:
                self._home(layout.lengths(start["position"][:, 0]), heading(start["attitude"][layout.turners]))
            self._begin("episode")
            self._started = True

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """As in the simulator, but bodies that are about to touch count as a collision. An ending stops the coils."""
        with self._guarded():
            observation, reward, terminated, truncated, info = super().step(action)
            if self._plant.room < 0 and not terminated:
                self._batch.ending[0] = COLLISION
                info["ending"] = COLLISION
                reward = 0.0
                terminated = True
            if terminated or truncated:
                self._plant.boards.stop()
            self._record("episode")
            self._missed += self._plant.missed
            info["missed_deadlines"] = self._missed
            return observation, reward, terminated, truncated, self._finished(info)

    def _report(self) -> tuple[float, dict[str, Any]]:
        reward, info = super()._report()
        return reward, info | {"missed_deadlines": self._missed, "heat": self._plant.boards.heat}

    @property
    def state(self) -> State:
        """What the sensors last said, not the truth. A rig measures no velocity: those fields are NaN."""
        self._require_start("reading the state")
        measured = self._plant.path[0, 1].copy()
        measured["velocity"] = measured["spin"] = np.nan
        return to_state(measured, self._batch.steps.item() * self.task.hold)

    def snapshot(self) -> NoReturn:
        """A rig cannot be rewound."""
        raise InputError("a rig cannot be rewound or copied: snapshot, restore and pickle are for the simulator")

    def restore(self, snapshot: object) -> NoReturn:
        """See `snapshot`."""
        self.snapshot()

    def __getstate__(self) -> NoReturn:
        self.snapshot()


def make(
    task: str | Task,
    ports: Sequence[str | os.PathLike[str]],
    *,
    marker: Marker | None = None,
    log: str | os.PathLike[str] | None = None,
    reset_timeout: float | None = None,
    numeric_info: bool = False,
    **options: Any,
) -> gym.Env[Array, Array]:
    """A ground task on a rig, connected, and in the wrappers of `gymnasium.make`.

    Args:
        task: A task, its id, or a task file from `magswarm calibrate`.
        ports: One for each body, in order: device paths, or URLs such as "socket://host:port".
        marker: For a task with a bearing: a function from a body's index to its angle about z [rad], or to None
            while it is not seen. It must return at once. A virtual rig needs none.
        log: A new CSV file for the steps. By default real hardware gets one in `rig-logs/`, and a virtual rig none.
        reset_timeout: How long `reset` may drive [s]. By default twice the horizon, and at least 120 s.
        numeric_info: Leave the text `reason` out of `info`.
        **options: `delay` and `render_mode`.

    Raises:
        LinkError: A board cannot be reached.
        ValueError: The task is not for this rig.
    """
    chosen = get_task(task, **{name: value for name, value in options.items() if name != "render_mode"})
    given = {"task": chosen, "ports": ports, "log": log, "reset_timeout": reset_timeout, "numeric_info": numeric_info}

    def build(**arguments: Any) -> HardwareEnv:  # a spec copies its arguments, and a camera cannot be copied
        return HardwareEnv(marker=marker, **arguments)

    spec = EnvSpec(chosen.id, build, nondeterministic=True, max_episode_steps=chosen.steps, kwargs=given)
    env = gym.make(spec, render_mode=options.get("render_mode"))
    env.get_wrapper_attr("connect")()
    return env
