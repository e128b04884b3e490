"""What the host asks of a rig's electronics. docs/hardware.md has an example, and says what safety rests on it."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol, get_args

from magswarm_env import Task
from magswarm_env.base.checks import Array

Backend = Literal["virtual-rig", "hardware"]
BACKENDS: tuple[Backend, ...] = get_args(Backend)

# From a body's index to its angle about z [rad], anticlockwise from above; None or NaN if it is not seen.
Marker = Callable[[int], float | None]


class CoilCommand(NamedTuple):
    """The currents for one hold. Times are on the driver's clock [s].

    Attributes:
        start, end: Of the hold.
        expiry: When the coils must go off by themselves, unless another command has replaced this one.
        currents: (n, carriers, sin|cos, axes) amplitudes [A], in whole milliamperes and within the coils' peaks.
            A winding carries `Σ s sin ω(t − epoch) + c cos ω(t − epoch)` over `task.carriers`.
    """

    start: float
    end: float
    expiry: float
    currents: Array


class RangeReading(NamedTuple):
    """One measurement of a range sensor.

    Attributes:
        body: The index of the body that carries the sensor: an edge's second if that glides, else its first.
        time: When it was made, on the driver's clock [s].
        length: Of the edge along the track, centre to centre [m]; NaN if the measurement failed.
    """

    body: int
    time: float
    length: float


class DriverReadings(NamedTuple):
    """What has been measured since the last `read`.

    Attributes:
        ranges: Each sensor's in the order of their times.
        heat: The hottest winding's share of its limit; zero on a rig that does not know it.
    """

    ranges: Sequence[RangeReading] = ()
    heat: float = 0.0


Readings = DriverReadings  # its public name, `hardware_env.Readings`


class Driver(Protocol):
    """An open connection to one rig. Subclass it, and open the connection in `__init__(self, task)`.

    A run is `stop`, `synchronise`, some `read`s and `arm`, and then `drive` and `read` for each hold. No method may
    wait for ever. Raise `SafetyStop` if the rig has stopped itself and can go on after `stop`. After any other
    exception the driver is stopped and closed, and the next `reset` makes another.

    Attributes:
        backend: "hardware" if real coils move real bodies, and otherwise "virtual-rig". Results and logs repeat it,
            so it has no default.
        marker: The rig's own camera, if it has one. A marker that is given to `make` takes its place.
        round_trip: How long the link takes to bring a reading to the host and a command back [s]. Readings are
            fetched early enough for it. It is looked at on opening, and after each `synchronise`.
    """

    backend: Backend
    marker: Marker | None = None
    round_trip: float = 0.0

    @abstractmethod
    def clock(self) -> float:
        """The rig's time, now or at its last answer [s]. It starts anywhere from zero up, and never steps back."""

    @abstractmethod
    def arm(self, epoch: float) -> None:
        """Allow driving, with every carrier's phase zero on every body at `epoch` [s]."""

    @abstractmethod
    def drive(self, command: CoilCommand) -> bool | Sequence[float]:
        """Schedule a hold without waiting for it, and return whether every body had it before its start.

        A body that has it late should still get what is left of the hold. To have that in the log, return in
        place of False the time at which each body takes it up [s]; one that never does has the hold's end.
        """

    @abstractmethod
    def read(self, when: float) -> DriverReadings:
        """Wait until the clock has reached `when` [s], which may have passed, and return what is new."""

    @abstractmethod
    def stop(self) -> None:
        """Switch the coils off at once, drop what is scheduled, and disarm.

        It may be called at any time, and from another thread if a `read` is half a second overdue.
        """

    def synchronise(self) -> None:
        """Get ready for a run: agree on the clock, and forget the readings that are waiting."""
        self.read(0.0)

    def close(self) -> None:
        """Release the connection. It follows a `stop`."""


# What opens a driver: usually its class.
DriverFactory = Callable[[Task], Driver]
