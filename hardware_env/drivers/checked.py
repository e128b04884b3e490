"""The one way to a driver: nothing that it returns goes unchecked, and whatever it raises becomes a `RigError`."""

import contextlib
import math
import numbers
import threading
import time
import weakref
from collections.abc import Iterator

import numpy as np

from hardware_env.drivers.protocol import BACKENDS, CoilCommand, Driver, DriverFactory, DriverReadings, RangeReading
from hardware_env.errors import LinkError, RigError
from hardware_env.layout import NO_TARGET
from magswarm_env import Task
from magswarm_env.base.checks import Array, InputError, brief
from magswarm_env.base.user_code import describe

_METHODS = ("clock", "arm", "drive", "read", "stop", "synchronise", "close")
_LATEST = 1e11  # [s] a clock in seconds, even from 1970, is below this
_SLACK = 0.02  # [s] by which the clocks of one rig may disagree; a tick of Windows's is 16 ms
_OVERDUE = 0.5  # [s] by this computer's steady clock
_SLOWEST_LINK = 2 / 3  # of a hold, which leaves the readings a sixth of it and the policy another
_LONGEST = NO_TARGET / 1000  # [m] a log has no way to hold a longer range


@contextlib.contextmanager
def _blaming(call: str, consequence: str = "") -> Iterator[None]:
    """A driver that has failed in a way that it did not foresee is not trusted again, so that is a lost link."""
    try:
        yield
    except Exception as error:
        if isinstance(error, RigError) and not consequence:
            raise
        raise LinkError(f"the driver's {call} failed{consequence}: {describe(error)}") from error


def _number(what: str, value: object, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        raise LinkError(f"the driver gave {brief(value)} as {what}, which must be from {least:.13g} to {most:.13g}")
    return float(value)


def _stop(driver: Driver) -> None:
    with _blaming("stop()", ", so the coils may still be on"):
        driver.stop()


def _shut(driver: Driver) -> None:
    try:
        _stop(driver)
    except BaseException:
        with contextlib.suppress(Exception):  # that the coils may be on matters more
            driver.close()
        raise
    with _blaming("close()"):
        driver.close()


def _open(factory: DriverFactory, task: Task) -> Driver:
    try:
        return factory(task)
    except (RigError, InputError):
        raise
    except Exception as error:
        raise LinkError(f"the driver did not open: {describe(error)}") from error


class CheckedDriver:
    """Opens a driver, and has its methods. It is stopped and closed when this is dropped or the interpreter exits.

    Attributes:
        backend: As the driver stated it on opening.
        has_marker: Whether `marker` may be called.
        round_trip: As the driver last stated it [s].
    """

    def __init__(self, factory: DriverFactory, task: Task) -> None:
        self._driver = driver = _open(factory, task)
        self._shut = weakref.finalize(self, _shut, driver)
        self._bodies = len(task.bodies)
        self._hold = task.hold
        self._last_stamps = [0.0] * self._bodies
        self._last_time = 0.0
        self._real_waits = 0  # of the latest reads, in a row
        try:
            with _blaming("description of itself"):
                lacking = [name for name in _METHODS if not callable(getattr(driver, name, None))]
                self._marker = getattr(driver, "marker", None)
                backend = getattr(driver, "backend", None)
            name = type(driver).__name__
            if lacking:
                raise InputError(f"{name} lacks {', '.join(lacking)}: a driver subclasses hardware_env.Driver")
            if not isinstance(backend, str) or backend not in BACKENDS:
                raise InputError(
                    f'{name} must state its backend: "hardware", or "virtual-rig" if anything in it is simulated; '
                    f"got {brief(backend)}"
                )
            self._take_round_trip()
        except BaseException:
            with contextlib.suppress(RigError):  # it has not been armed
                self.close()
            raise
        self.backend = backend
        self.has_marker = self._marker is not None

    def _take_round_trip(self) -> None:
        with _blaming("round_trip"):
            self.round_trip = _number("its round_trip in seconds", getattr(self._driver, "round_trip", 0.0), 0, 60)
        if self.round_trip > (most := _SLOWEST_LINK * self._hold):
            raise LinkError(
                f"the link is too slow: a round trip takes {self.round_trip * 1e3:.0f} ms, and a hold of "
                f"{self._hold * 1e3:g} ms allows {most * 1e3:.0f}"
            )

    def clock(self) -> float:
        with _blaming("clock()"):
            now = _number("its clock in seconds", self._driver.clock(), 0, _LATEST)
        if now < self._last_time - _SLACK:
            raise LinkError(f"the driver's clock has stepped back by {self._last_time - now:.3g} s: use a steady one")
        self._last_time = max(now, self._last_time)
        return now

    def synchronise(self) -> None:
        with _blaming("synchronise()"):
            self._driver.synchronise()
        self._take_round_trip()
        self._last_time = 0.0
        self._last_stamps = [0.0] * self._bodies

    def arm(self, epoch: float) -> None:
        with _blaming("arm()"):
            self._driver.arm(epoch)

    def drive(self, command: CoilCommand) -> Array:
        """(n,) when each body takes `command` up [s]: its end for never, and NaN for a time within it, unknown."""
        with _blaming("drive()"):
            answer = self._driver.drive(command._replace(currents=command.currents.copy()))  # the log keeps its own
        if isinstance(answer, bool | np.bool_):
            began = command.start if answer else command.end if self.clock() >= command.end else math.nan
            return np.full(self._bodies, began)
        if not isinstance(answer, list | tuple | np.ndarray) or np.shape(answer) != (self._bodies,):
            raise LinkError(
                f"the driver's drive() must return whether it was in time, or a time for each body; got {brief(answer)}"
            )
        return np.array([_number("when a body takes up a hold", each, command.start, math.inf) for each in answer])

    @contextlib.contextmanager
    def _waiting(self, seconds: float) -> Iterator[None]:
        """Stop the coils from another thread if a wait is overdue: their expiry is by the same clock as that wait.

        A virtual rig that does not keep real time is left alone, and so is a driver that `times_out` by itself.
        """
        is_real = self.backend == "hardware" or self._real_waits >= 2
        if getattr(self._driver, "times_out", False):
            yield
            return
        overdue = threading.Event()

        def give_up() -> None:
            overdue.set()
            with contextlib.suppress(Exception):  # it is stopped again when the wait ends, and a failure is told then
                self._driver.stop()

        timer = threading.Timer(seconds + _OVERDUE, give_up)
        began = time.monotonic()
        if is_real:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
        took = time.monotonic() - began
        if overdue.is_set():
            timer.join()
            raise LinkError(
                f"the driver's clock has stopped or stepped back: a wait of {seconds:.2f} s took {took:.1f} s"
            )
        if seconds > _SLACK:
            self._real_waits = self._real_waits + 1 if took > seconds / 2 else 0

    def read(self, when: float) -> DriverReadings:
        """Failed measurements are left out."""
        with _blaming("read()"):
            with self._waiting(max(when - self.clock(), 0.0)):
                readings = self._driver.read(when)
            if not isinstance(readings, DriverReadings):
                raise LinkError(f"the driver's read() must return hardware_env.Readings, got {brief(readings)}")
            given = list(readings.ranges)
            now = self.clock()
            if now < when - _SLACK:
                raise LinkError(f"the driver's read() must wait for its time, and came back {when - now:.3g} s early")
            ranges = [found for reading in given if (found := self._measured(reading, now))]
            return DriverReadings(ranges, _number("the heat", readings.heat, 0, 1000))

    def _measured(self, reading: object, now: float) -> RangeReading | None:
        if not isinstance(reading, RangeReading):
            raise LinkError(f"the driver's ranges must each be a hardware_env.RangeReading, got {brief(reading)}")
        if not isinstance(reading.body, numbers.Integral) or not 0 <= reading.body < self._bodies:
            raise LinkError(f"the driver gave a range of body {brief(reading.body)}, and there are {self._bodies}")
        body = int(reading.body)
        if isinstance(reading.length, numbers.Real) and math.isnan(reading.length):
            return None
        length = _number(f"body {body}'s range in metres", reading.length, 0, _LONGEST)
        what = f"the time of body {body}'s range (after its last, and by the clock)"
        self._last_stamps[body] = _number(what, reading.time, self._last_stamps[body], now + _SLACK)
        return RangeReading(body, self._last_stamps[body], length)

    def marker(self, body: int) -> float | None:
        assert self._marker is not None
        with _blaming("marker"):
            angle = self._marker(body)
            if angle is None or (isinstance(angle, numbers.Real) and math.isnan(angle)):
                return None
            return _number(f"body {body}'s angle in radians", angle, -1e6, 1e6)

    def stop(self) -> None:
        if self._shut.alive:
            _stop(self._driver)

    def close(self) -> None:
        """Stop too. Only the first call does anything."""
        self._shut()
