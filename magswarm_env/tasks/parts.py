"""What a task is made of. All of it is frozen data in SI units, in the world frame unless stated."""

import itertools
import math
import re
from typing import Annotated, Literal, Self, TypeVar

from pydantic import Discriminator, Field, Tag, model_validator

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.quantities import NonNegative, Positive, Radius, Signed, Vector, Wide
from magswarm_env.physics.coil import Coil, Triple
from magswarm_env.physics.orbit import Orbit

_PHYSICAL = re.compile(
    r"""(bodies\.\d+\.(mass|inertia|drag|slope)
        |bodies\.\d+\.coil\.(radius|turns|peak|thickness|height|offset|permeability|demagnetisation)
        |sensors\.(range_period|range_step|range_noise|marker_noise)
        |scenario\.\w+|noise|disturbance|mismatch)(\.\d+)*""",
    re.VERBOSE,
)
_Length = TypeVar("_Length", float, Array)
_ORIGIN = (0.0, 0.0, 0.0)
_MOST_INERTIA_RATIO = 1e9  # beyond this, rounding the largest moment swamps the least
_Index = Annotated[int, Field(ge=0)]
_Spread = Annotated[float, Field(ge=0, lt=1)]
BiasCurve = tuple[tuple[float, float], ...]
_Bias = Annotated[
    Annotated[Signed, Tag("number")]
    | Annotated[tuple[tuple[Signed, Signed], ...], Field(min_length=1, max_length=1000, fail_fast=True), Tag("curve")],
    Discriminator(lambda bias: "curve" if isinstance(bias, list | tuple) else "number"),
]


class Wheels(Frozen):
    """Three reaction wheels on the body axes, each within `torque` [N·m] and `momentum` [N·m·s].

    In a true orbit, each winding may also carry a steady `dipole` of up to so much [A·m²]. Its torque in the Earth's
    field can unload the wheels.
    """

    torque: Wide
    momentum: Wide
    dipole: Positive | None = None


def hull_about(reach: _Length) -> _Length:
    """The radius of the sphere that holds a coil of this `reach` and its former [m]."""
    return reach * 16 / 15


class Body(Frozen):
    """One rigid body, what it may move, and where it starts and should end.

    Attributes:
        coil: Its coil.
        mass: [kg].
        inertia: Principal moments about the body axes [kg·m²].
        slides: World axes that it may move along: "" is clamped, "x" a track, "xyz" free.
        turns: World axes that it may turn about: "" is clamped, "z" a bearing, "xyz" free.
        target: Where it should be [m]; for a target that moves, at time zero.
        start: Where it starts [m]; None is the target.
        start_spread: The start varies uniformly by this much either way on each free axis [m].
        target_attitude: Rotation vector, body to world [rad].
        attitude_spread: It starts turned from that by up to this much about each free axis [rad].
        drag: Deceleration for a unit of velocity [1/s], up to a hundredth of the rate of holds.
        slope: The known part of its steady acceleration [N/kg], to which the scenario's is added.
        start_turn: It starts turned from the target attitude by this rotation vector, before the spread [rad].
        speed_spread: It starts with up to this much velocity beyond the target's, on each free axis [m/s].
        target_velocity: In orbit, the target's at time zero [m/s]. The target then moves freely, and may not drift.
        wheels: Only on a body that turns about all axes.
        battery: The energy that its coil may spend in an episode [J]. After that the coil is dead. None is no limit.
        keep_out: The radius of a sphere about it that no other body's may touch [m]. None is the coil's own hull.
    """

    coil: Coil
    mass: Wide
    inertia: tuple[Wide, Wide, Wide]
    slides: Literal["", "x", "y", "z", "xy", "xz", "yz", "xyz"] = ""
    turns: Literal["", "x", "y", "z", "xyz"] = ""
    target: Vector = _ORIGIN
    start: Vector | None = None
    start_spread: NonNegative = 0.0
    target_attitude: Vector = _ORIGIN
    attitude_spread: Annotated[float, Field(ge=0, le=math.pi)] = 0.0
    drag: NonNegative = 0.0
    slope: Vector = _ORIGIN
    start_turn: Vector = _ORIGIN
    speed_spread: NonNegative = 0.0
    target_velocity: Vector = _ORIGIN
    wheels: Wheels | None = None
    battery: Wide | None = None
    keep_out: Radius | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, start, target in zip("xyz", self.mean_start, self.target, strict=True):
            if start != target and axis not in self.slides:
                raise ValueError(f"start and target differ in {axis}, along which the body cannot slide")
        if any(angle and axis not in self.turns for axis, angle in zip("xyz", self.start_turn, strict=True)):
            raise ValueError("start_turn is about an axis that the body cannot turn about")
        if self.wheels and self.turns != "xyz":
            raise ValueError("wheels need a body that turns about all axes")
        if self.steady_dipole and self.coil.axes < 3:
            raise ValueError("a steady dipole needs a coil with three windings")
        if self.steady_dipole and self.steady_dipole > self.coil.peak_dipole.min():
            raise ValueError("wheels.dipole is more than the coil's peak")
        if self.keep_out and self.keep_out < self.coil_hull:
            raise ValueError(f"keep_out is a radius about the body's centre: at least its hull, {self.coil_hull:.4g} m")
        if self.turns and max(self.inertia) > _MOST_INERTIA_RATIO * min(self.inertia) and self._mixes_axes:
            raise ValueError(f"the moments of inertia may differ by a factor of {_MOST_INERTIA_RATIO:g} at most")
        return self

    @property
    def _mixes_axes(self) -> bool:
        """Whether a turn involves more than one of its moments of inertia."""
        tilted = any(angle and axis != self.turns for axis, angle in zip("xyz", self.target_attitude, strict=True))
        return tilted or self.turns == "xyz"

    @property
    def mean_start(self) -> Triple:
        """The middle of the starts [m]."""
        return self.target if self.start is None else self.start

    @property
    def coil_hull(self) -> float:
        """Radius of the sphere that holds the coil and its former [m]."""
        return hull_about(self.coil.reach)

    @property
    def hull(self) -> float:
        """Radius of the sphere that must not touch another body's [m]: `keep_out`, or else `coil_hull`."""
        return self.keep_out or self.coil_hull

    @property
    def steady_dipole(self) -> float:
        """The most that each winding can carry [A·m²]."""
        return (self.wheels and self.wheels.dipole) or 0.0


class Edge(Frozen):
    """Two neighbours. The position of `second` less that of `first` is sensed and scored.

    `carrier` is the index of the carrier that the baselines give this pair; a policy may use any.
    """

    first: _Index
    second: _Index
    carrier: _Index = 0


class Sensors(Frozen):
    """A range sensor on each edge's free axes, and a marker on each body that turns.

    Attributes:
        range_period: Time between range readings [s].
        range_step: Readings are rounded to this [m]; 0 leaves them unrounded.
        range_noise: (distance, standard deviation) pairs [m], by rising distance. Linear between them,
            constant beyond.
        marker_noise: Standard deviation about each free axis, one reading a hold [rad].
        position_bandwidth: Of the shared estimator [rad/s].
        attitude_bandwidth: Likewise.
        range_bias: For each edge, what a real sensor reads too much [m], from a calibration. A serial rig subtracts
            it; the simulator's sensor has none. Empty is none. Each is a number, or (reading, bias) pairs like
            `range_noise`.
        latency: How much older a real sensor's readings are than their time stamps [s]. Likewise.
        leeway: Multiplies how far a rig's readings may stray from the model before the coils are stopped.
    """

    range_period: Positive
    range_step: NonNegative
    range_noise: Annotated[
        tuple[tuple[NonNegative, NonNegative], ...], Field(min_length=1, max_length=1000, fail_fast=True)
    ]
    marker_noise: NonNegative
    position_bandwidth: Positive
    attitude_bandwidth: Positive
    range_bias: Annotated[tuple[_Bias, ...], Field(fail_fast=True)] = ()
    latency: NonNegative = 0.0
    leeway: Annotated[float, Field(ge=1, le=1000)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.range_noise)):
            raise ValueError("range_noise must be listed by rising distance")
        curves = (bias for bias in self.range_bias if isinstance(bias, tuple))
        if any(a[0] >= b[0] or a[0] - a[1] >= b[0] - b[1] for each in curves for a, b in itertools.pairwise(each)):
            raise ValueError("in a curve of range_bias, the readings must rise, and so must each less its bias")
        return self


class Scenario(Frozen):
    """What is drawn for each episode, uniformly, and hidden from the policy.

    Attributes:
        slope: Largest steady acceleration of each body on each free axis [N/kg].
        earth_field: Horizontal and upward parts of a steady field [T]. Its heading is drawn.
        mass_spread: Largest relative error of each mass.
        gain_spread: Largest relative error of each winding's dipole.
        clock_spread: Largest difference between two bodies' clocks [s].
    """

    slope: NonNegative = 0.0
    earth_field: tuple[Signed, Signed] = (0.0, 0.0)
    mass_spread: _Spread = 0.0
    gain_spread: _Spread = 0.0
    clock_spread: NonNegative = 0.0


class Range(Frozen):
    """A parameter that each episode draws uniformly. `key` is its path in the task, such as "bodies.1.coil.radius"."""

    key: Annotated[str, Field(max_length=100)]
    min: float
    max: float

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not _PHYSICAL.fullmatch(self.key):
            raise ValueError(
                f"{self.key} cannot be a range. A body's mass, inertia, drag, slope and coil can, and so can "
                "the sensors' noise, period and step, the scenario, and the three scales"
            )
        if self.min > self.max:
            raise ValueError(f"{self.key}: min {self.min:g} is above max {self.max:g}")
        return self


class Normalisation(Frozen):
    """How a ground task stands for an orbital one; see `magswarm_env.normalisation`.

    Attributes:
        orbit: The orbit that it stands for.
        hold: The hold there [s].
        disturbance: The largest relative acceleration of an edge there [m/s²].
        gain: k_A [1/s]. None is as fast as the ground estimator allows.
        ratio: γ, the centre's gain over the drift's.
        coupling: k1.
        radius: Within which two bodies count as connected [m].
    """

    orbit: Orbit = Orbit(altitude=500e3, inclination=math.radians(51.7))
    hold: Positive = 10.0
    disturbance: Positive = 1e-8
    gain: Positive | None = None
    ratio: Positive = 1.0
    coupling: Signed = 0.0
    radius: Wide = 0.6
