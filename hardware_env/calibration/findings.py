"""The figures of a calibration, whether the data determine them, and the notes that go with them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from hardware_env.calibration.fit import FitModel, Fits, fit
from hardware_env.calibration.read import Log
from hardware_env.calibration.table import Progress
from magswarm_env.base.checks import InputError

_WORST_MISFIT = 5.0  # times the sensors' noise
_WORST_UNSEEN = 2.0  # times the misfit of what was fitted


class _Kind(NamedTuple):
    """Of a figure. `limit` is the largest uncertainty at which it is used, and `remedy` would bring that down.

    No rig has one beyond what is `plausible`.
    """

    unit: str
    limit: float
    plausible: tuple[float, float]
    remedy: str


_KINDS = {
    "gain": _Kind("", 0.05, (0.05, 20.0), "log for longer, with strong currents"),
    "bias": _Kind("m", 0.003, (-0.1, 0.1), "move farther, and nearer the other coil, or give it from a ruler"),
    "growth": _Kind("m/m", 0.015, (-0.2, 0.2), "give a ruler table"),
    "latency": _Kind("s", 0.02, (-0.03, 0.25), "log for longer, with faster moves"),
    "drag": _Kind("1/s", 0.005, (0.0, 1.0), "log for longer, with faster moves"),
    "slope": _Kind("N/kg", 1e-4, (-0.05, 0.05), "spend more of the log near the target"),
    "torque_gain": _Kind("", 0.05, (0.05, 20.0), "log for longer, with larger turns"),
}
_DEVIATIONS = 4.0  # by which a figure may lie beyond the plausible, before the fit is not believed


class Misaligned(InputError):
    """The readings are so much `later` than the currents [s] that no sensor could explain it."""

    def __init__(self, source: str, later: float) -> None:
        super().__init__(
            f"{source}: the readings are {abs(later):.2f} s {'later' if later > 0 else 'earlier'} than the currents "
            "that explain them, which is no sensor's latency: check that each row's time is of both"
        )
        self.later = later


def is_plausible(name: str, value: float, uncertainty: float) -> bool:
    least, most = _KINDS[name.split()[0]].plausible
    return least - _DEVIATIONS * uncertainty <= value <= most + _DEVIATIONS * uncertainty


class Figure(NamedTuple):
    """A fitted value with its standard uncertainty, in `unit`. Only a `determined` one goes into the task."""

    value: float
    uncertainty: float
    unit: str
    determined: bool


class Findings:
    """What has been found so far in a log, which messages call `source`. `misfit` is the sum of the fits'."""

    def __init__(self, source: str, notes: Sequence[str]) -> None:
        self.source = source
        self.notes = list(notes)
        self.misfit = 0.0
        self.figures = dict[str, Figure]()

    def fit(self, model: FitModel, log: Log, what: str, lengths: tuple[int, ...], progress: Progress) -> Fits:
        """Of `model` to its readings, which are `what`. Raises if they cannot be of this task."""
        if (fits := fit(model, log.follows, lengths, progress)) is None:
            raise InputError(f"{self.source}: too few {what} in consecutive rows to fit anything")
        found = fits.widened
        if not found.misfit <= _WORST_MISFIT:
            raise InputError(
                f"{self.source}: the model misses the {what} by {found.misfit:.0f} times their noise: "
                "check the task, the units, and that nothing touched the bodies"
            )
        if not fits.unseen <= _WORST_UNSEEN * max(found.misfit, 1.0):
            raise InputError(
                f"{self.source}: fitted to three quarters of the {what}, the model misses the last by "
                f"{fits.unseen:.1f} times their noise: the rig or a clock has changed during the log"
            )
        self.misfit += found.misfit
        self.notes.append(
            f"{found.used} {what} fit to {found.misfit:.2f} times their expected noise; {found.outliers} are outliers"
        )
        if found.touched:
            self.notes.append(
                f"{found.touched * log.hold:.0f} s of the {what} were left out, since something other than the "
                "coils moved a body then, as a bumper or a hand does"
            )
        return fits

    def add(self, name: str, value: float, variance: float) -> None:
        kind = _KINDS[name.split()[0]]
        uncertainty = math.sqrt(variance)
        if "gain" in name and value < -3 * uncertainty:
            raise InputError(f"{self.source}: {name} is {value:.2f}: a winding or a sensor is the wrong way round")
        if not is_plausible(name, value, uncertainty):
            raise InputError(
                f"{self.source}: {name} comes out as {value:.3g} {kind.unit}, which no rig has: check the task, the "
                "units and the clocks"
            )
        usable = "gain" not in name or bool(value > 5 * uncertainty)
        determined = usable and uncertainty <= kind.limit
        self.figures[name] = Figure(float(value), uncertainty, kind.unit, determined)
        if not determined:
            self.notes.append(f"the data cannot determine {name}: {kind.remedy}")

    def require_aligned(self, later: float, variance: float) -> None:
        """Of readings that the fit finds so much `later` than the currents [s]. Every other figure rests on that."""
        if not is_plausible("latency", later, math.sqrt(variance)):
            raise Misaligned(self.source, later)

    def value(self, name: str) -> float | None:
        """None unless it is determined."""
        return self.figures[name].value if name in self.figures and self.figures[name].determined else None
