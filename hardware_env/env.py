"""The Gymnasium environment over a rig's driver."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from hardware_env.drivers.boards import Ports, driver_factory
from hardware_env.drivers.checked import CheckedDriver
from hardware_env.drivers.protocol import Backend, DriverFactory, Marker
from hardware_env.errors import LinkError, ResetTimeout, RigError, SafetyStop
from hardware_env.layout import Layout, bare, heading
from hardware_env.log import StepLog, new_log_path
from hardware_env.pilot import Goal, Pilot
from hardware_env.plant import RigPlant
from magswarm_env import Task, get_task
from magswarm_env.base.checks import Array, InputError, choose, positive_number
from magswarm_env.loop.batch import Batch
from magswarm_env.loop.readings import Observe
from magswarm_env.plant_env import PlantEnv
from magswarm_env.simulator.plant import Simulator
from magswarm_env.simulator.state import checked_start

_SETTLED_HOLDS = 6
# Bodies that lie in contact at the start may be driven until they have this much room, or for this long.
_CLEAR = 0.005  # [m]
_TO_GET_CLEAR = 5.0  # [s]


class HardwareEnv(PlantEnv):
    """`MagSwarmEnv` with a rig for its plant. `make` describes the arguments.

    Attributes:
        backend: "hardware" or "virtual-rig", as the driver states it; None until it is connected.
        log_path: Where the steps are being written, or None.
    """

    def __init__(
        self,
        task: str | Task,
        ports: Ports = (),
        marker: Marker | None = None,
        log: str | os.PathLike[str] | None = None,
        reset_timeout: float | None = None,
        render_mode: str | None = None,
        *,
        driver: DriverFactory | None = None,
        **options: Any,
    ) -> None:
        super().__init__(task, render_mode, **options)
        self._open_driver = driver_factory(self.task, ports, driver)
        if marker is not None and not callable(marker):
            raise InputError(f"marker must be a function from a body's index to its angle, got {marker!r}")
        self._marker = marker
        timeout = max(120, 2 * self.task.horizon) if reset_timeout is None else reset_timeout
        self._reset_timeout = positive_number("reset_timeout", timeout)
        self.log_path = None if log is None else Path(log)
        self.backend: Backend | None = None
        self._driver: CheckedDriver | None = None
        self._log: StepLog | None = None
        self._runs = 0
        self._errands = Batch(bare(self.task), self.plant, self.task.steps)  # the loop outside an episode
        self._starts = Simulator(self.task, 1)  # only draws: a seed means the same start as in the simulator
        self._seeded = False

    def make_plant(self) -> RigPlant:
        self.layout = Layout(self.task)
        self.plant = RigPlant(self.task, self.layout)
        return self.plant

    def connect(self) -> None:
        """Open the driver, unless that has been done. `reset` does it after a lost link."""
        if self._driver is not None:
            return
        self._driver = driver = CheckedDriver(self._open_driver, self.task)
        try:
            if self.backend not in (None, driver.backend):  # the log and the result have said so already
                raise LinkError(f"the rig was {self.backend}, and now says that it is {driver.backend}")
            self.backend = driver.backend
            self.plant.attach(driver, self._marker)
            if driver.backend == "hardware":
                self.log_path = self.log_path or new_log_path(Path("rig-logs"), self.task)
            if self.log_path and not self._log:
                self._log = StepLog(self.log_path, self.task, self.layout, driver.backend)
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Whatever goes wrong, Ctrl-C included, stops the coils and ends the episode."""
        try:
            yield
        except BaseException as error:
            try:
                if isinstance(error, LinkError):
                    self.close()
                else:
                    self.stop()
            except RigError as failure:
                if isinstance(error, Exception):
                    raise LinkError(f"{failure}; before that: {error}") from error
                error.add_note(str(failure))
            raise

    def stop(self) -> None:
        """Switch the coils off now. The next step needs a `reset`."""
        self.abandon_episode()
        if self._driver is None:
            return
        try:
            self._driver.stop()
        except RigError:
            with contextlib.suppress(RigError):
                self.close()
            raise

    def close(self) -> None:
        """Switch the coils off and release the rig."""
        self.abandon_episode()
        driver = self._driver
        self._driver = None
        try:
            if driver is not None:
                driver.close()
        finally:
            super().close()

    def _record(self, phase: str, time: float) -> None:
        if self._log:
            self._log.write(self._runs, phase, time, self.plant)

    def _new_run(self, watched: bool = False) -> None:
        """Get ready for a run from where the bodies are. They were `watched` until now."""
        self.connect()
        if not watched:
            self.plant.senses.forget()
        self._runs += 1

    def fly(self, phase: str, pilot: Pilot, holds: Iterable[object]) -> Iterator[Array]:
        """Let `pilot` drive for one hold for each item of `holds`. Use it `guarded`.

        It yields the observations of the `bare` task, each of which the next overwrites.
        """
        self.abandon_episode()
        self._new_run()
        loop = self._errands
        loop.restart(loop.lanes)
        loop.step()
        self._record(phase, 0.0)
        observation = loop.observation[0]
        clear = False
        for done, _ in enumerate(holds):
            clear = clear or self.plant.room > _CLEAR or done * self.task.hold > _TO_GET_CLEAR
            loop.step(pilot.act(observation))
            self._record(phase, (done + 1) * self.task.hold)
            if clear and self.foresees_contact():
                raise SafetyStop(f"two bodies are about to touch ({phase}): part them, and check the windings' signs")
            yield observation

    def _home(self, goal: Goal) -> None:
        pilot = Pilot(self.task, self.layout)
        pilot.aim(goal)
        settled = 0
        for observation in self.fly("home", pilot, range(math.ceil(self._reset_timeout / self.task.hold))):
            miss = pilot.miss(observation)
            settled = settled + 1 if miss.arrived else 0
            if settled >= _SETTLED_HOLDS:
                return
        remedy = "level the track, and put them near it by hand"
        if self.plant.misses * self.task.hold > self._reset_timeout / 4:
            remedy = f"{self.plant.misses} actions were late, so the link or this computer is too slow"
        raise ResetTimeout(
            f"after {self._reset_timeout:g} s the bodies are {miss.distance * 1e3:.0f} mm and "
            f"{math.degrees(miss.angle):.0f}° from the start, or not at rest: {remedy}"
        )

    def _draw_start(self, seed: int | None, options: dict[str, Any]) -> Goal:
        given = checked_start(self.task, options)
        if seed is not None or not self._seeded:
            self._starts.seed(0, int(self.np_random.integers(2**63)) if seed is None else seed)
        self._seeded = True
        lanes = np.arange(1)
        self._starts.restart(lanes)
        self._starts.place(lanes, given)
        start = self._starts.path[0, 1]
        return Goal(self.layout.lengths(start["position"][:, 0]), heading(start["attitude"][self.layout.turners]))

    def prepare_episode(self, seed: int | None, options: dict[str, Any]) -> None:
        with self.guarded():
            for name in options:
                choose("reset option of a rig:", name, ("home", "position", "rotation"))
            home = options.pop("home", True)
            start = self._draw_start(seed, options)
            if home:
                self._home(start)
            self._new_run(watched=bool(home))
            self.begin_run()
            self._record("episode", self.elapsed)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """As in the simulator, but bodies that are about to touch count as a collision. An ending stops the coils."""
        with self.guarded():
            observation, reward, terminated, truncated, info = super().step(action)
            if terminated or truncated:
                self.plant.driver.stop()
            self._record("episode", self.elapsed)
            return observation, reward, terminated, truncated, info

    def foresees_contact(self) -> bool:
        return self.plant.room < 0

    def plant_info(self) -> dict[str, Any]:
        plant = self.plant
        return {
            "missed_deadlines": plant.misses,
            "outliers": plant.outliers,
            "blind_holds": plant.blind_holds,
            "heat": plant.heat,
        }

    def plant_states(self) -> Array:
        """What the sensors last said, not the truth. A rig measures no velocity: those fields are NaN."""
        measured = super().plant_states().copy()
        measured["velocity"] = measured["spin"] = np.nan
        return measured


def make(
    task: str | Task,
    ports: Ports = (),
    *,
    driver: DriverFactory | None = None,
    marker: Marker | None = None,
    log: str | os.PathLike[str] | None = None,
    reset_timeout: float | None = None,
    numeric_info: bool = False,
    observe: Observe = "estimates",
    **options: Any,
) -> gym.Env[Array, Array]:
    """A ground task on a rig, connected, and in the wrappers of `gymnasium.make`.

    Args:
        task: A task, its id, or a task file from `magswarm calibrate`.
        ports: Of our boards, one for each body, in order: device paths, or URLs such as "socket://host:port".
        driver: In place of `ports`, for other electronics: a `Driver`'s class, or a function from the task to one.
        marker: For a task with a bearing: a function from a body's index to its angle about z [rad], or to None
            while it is not seen. It must return at once. A virtual rig needs none.
        log: A new CSV file for the steps. By default real hardware gets one in `rig-logs/`, and a virtual rig none.
        reset_timeout: How long `reset` may drive [s]. By default twice the horizon, and at least 120 s.
        numeric_info: Leave the text `reason` out of `info`.
        observe: "estimates", or "raw" to follow them with the hold's own readings, less their calibrated bias.
        **options: `delay` and `render_mode`.

    Raises:
        LinkError: A board cannot be reached, its link is too slow, or the driver does not open.
        ValueError: The task is not for this rig.
    """
    chosen = get_task(task, **{name: value for name, value in options.items() if name != "render_mode"})
    given = {
        "task": chosen,
        "ports": ports,
        "log": log,
        "reset_timeout": reset_timeout,
        "numeric_info": numeric_info,
        "observe": observe,
    }

    def build(**arguments: Any) -> HardwareEnv:  # a spec copies its arguments, and a device cannot be copied
        return HardwareEnv(marker=marker, driver=driver, **arguments)

    spec = EnvSpec(chosen.id, build, nondeterministic=True, max_episode_steps=chosen.steps, kwargs=given)
    env = gym.make(spec, render_mode=options.get("render_mode"))
    env.get_wrapper_attr("connect")()
    return env
