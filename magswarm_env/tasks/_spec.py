"""What a task is made of. All of it is frozen data in SI units, in the world frame unless stated."""

import hashlib
import itertools
import json
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationError, model_validator

from magswarm_env._checks import Array, Frozen, InputError, choose, one_line
from magswarm_env._coil import Coil, Triple

OPTIONS = ("fidelity", "field", "noise", "disturbance", "mismatch", "delay")
_ORIGIN = (0.0, 0.0, 0.0)
_Index = Annotated[int, Field(ge=0)]
_Spread = Annotated[float, Field(ge=0, lt=1)]


def axis_mask(axes: str) -> Array:
    """(3,) booleans for a string such as "xz"."""
    return np.array([axis in axes for axis in "xyz"])


class Body(Frozen):
    """One rigid body, what it may move, and where it starts and should end.

    Attributes:
        coil: Its coil.
        mass: [kg].
        inertia: Principal moments about the body axes [kg·m²].
        slides: World axes that it may move along: "" is clamped, "x" a track, "xyz" free.
        turns: World axes that it may turn about: "" is clamped, "z" a bearing, "xyz" free.
        target: Where it should be [m].
        start: Where it starts [m]; None is the target.
        start_spread: The start varies uniformly by this much either way on each free axis [m].
        target_attitude: Rotation vector, body to world [rad].
        attitude_spread: It starts turned from that by up to this much about each free axis [rad].
        drag: Deceleration for a unit of velocity [1/s], up to a hundredth of the rate of holds.
        slope: The known part of its steady acceleration [N/kg], to which the scenario's is added.
    """

    coil: Coil
    mass: PositiveFloat
    inertia: tuple[PositiveFloat, PositiveFloat, PositiveFloat]
    slides: Literal["", "x", "y", "z", "xy", "xz", "yz", "xyz"] = ""
    turns: Literal["", "x", "y", "z", "xyz"] = ""
    target: Triple = _ORIGIN
    start: Triple | None = None
    start_spread: NonNegativeFloat = 0.0
    target_attitude: Triple = _ORIGIN
    attitude_spread: Annotated[float, Field(ge=0, le=math.pi)] = 0.0
    drag: NonNegativeFloat = 0.0
    slope: Triple = _ORIGIN

    @model_validator(mode="after")
    def _check(self) -> Self:
        for axis, start, target in zip("xyz", self.mean_start, self.target, strict=True):
            if start != target and axis not in self.slides:
                raise ValueError(f"start and target differ in {axis}, along which the body cannot slide")
        return self

    @property
    def mean_start(self) -> Triple:
        """The middle of the starts [m]."""
        return self.target if self.start is None else self.start

    @property
    def hull(self) -> float:
        """Radius of the sphere that must not touch another body's [m]: the coil and its former."""
        return self.coil.reach * 16 / 15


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
            it; the simulator's sensor has none. Empty is none.
        latency: How much older a real sensor's readings are than their time stamps [s]. Likewise.
    """

    range_period: PositiveFloat
    range_step: NonNegativeFloat
    range_noise: Annotated[tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...], Field(min_length=1)]
    marker_noise: NonNegativeFloat
    position_bandwidth: PositiveFloat
    attitude_bandwidth: PositiveFloat
    range_bias: tuple[float, ...] = ()
    latency: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.range_noise)):
            raise ValueError("range_noise must be listed by rising distance")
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

    slope: NonNegativeFloat = 0.0
    earth_field: tuple[float, float] = (0.0, 0.0)
    mass_spread: _Spread = 0.0
    gain_spread: _Spread = 0.0
    clock_spread: NonNegativeFloat = 0.0


class Task(Frozen):
    """A control problem. This is all that a policy may know beforehand.

    Attributes:
        id: The Gymnasium id.
        summary: One line for listings.
        bodies, edges, sensors, scenario: See their classes.
        carriers: Angular frequencies [rad/s].
        hold: Time for which an action holds [s].
        horizon: Length of an episode [s], rounded to whole holds.
        position_tolerance: [m].
        attitude_tolerance: [rad].
        track: The ends of the track in x [m], or None for open space.
        length_scale: The position error that is observed as 1 [m].
        speed_scale: The velocity that is observed as 1 [m/s].
        spin_scale: The angular velocity that is observed as 1 [rad/s].
        fidelity: "resolved" integrates the true waveform, "averaged" its mean.
        field: "exact" or "dipole".
        noise: Scales the sensors' noise and rounding.
        disturbance: Scales the slope and the Earth's field.
        mismatch: Scales the errors of mass, gain and clock.
        delay: Holds that pass before an action takes effect.
    """

    id: str
    summary: str = ""
    bodies: Annotated[tuple[Body, ...], Field(min_length=2)]
    edges: Annotated[tuple[Edge, ...], Field(min_length=1)]
    sensors: Sensors
    scenario: Scenario
    carriers: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)]
    hold: PositiveFloat
    horizon: PositiveFloat
    position_tolerance: PositiveFloat
    attitude_tolerance: PositiveFloat
    track: tuple[float, float] | None = None
    length_scale: PositiveFloat = 0.1
    speed_scale: PositiveFloat = 0.02
    spin_scale: PositiveFloat = 1.0
    fidelity: Literal["resolved", "averaged"] = "resolved"
    field: Literal["exact", "dipole"] = "exact"
    noise: Annotated[float, Field(ge=0, le=1000)] = 1.0
    disturbance: Annotated[float, Field(ge=0, le=1000)] = 1.0
    mismatch: Annotated[float, Field(ge=0, le=1000)] = 1.0
    delay: Annotated[int, Field(ge=0, le=100)] = 0

    @model_validator(mode="after")
    def _check_drive(self) -> Self:
        if len(set(self.carriers)) < len(self.carriers):
            raise ValueError(f"carriers must differ from each other, got {self.carriers}")
        if self.fidelity == "resolved" and max(self.carriers) * self.hold > 1e4:
            raise ValueError("a resolved carrier may turn 10,000 rad in a hold at most; use 'averaged'")
        if not 4 <= self.horizon / self.hold <= 1e6:
            raise ValueError(f"the horizon must be 4 to 1,000,000 holds, got {self.horizon / self.hold:.4g}")
        if self.sensors.range_period > self.hold:
            raise ValueError("the range sensor must read at least once in a hold")
        if len(self.sensors.range_bias) not in (0, len(self.edges)):
            raise ValueError(f"range_bias needs one value for each of the {len(self.edges)} edges")
        if max(body.drag for body in self.bodies) * self.hold > 0.01:
            raise ValueError(f"drag may be at most {0.01 / self.hold:.3g} /s with this hold")
        if self.mismatch * max(self.scenario.mass_spread, self.scenario.gain_spread) >= 1:
            raise ValueError(f"mismatch {self.mismatch:g} could make a mass or a coil's gain zero")
        return self

    @model_validator(mode="after")
    def _check_graph(self) -> Self:
        pairs = {frozenset((edge.first, edge.second)) for edge in self.edges}
        if len(pairs) < len(self.edges) or any(len(pair) < 2 for pair in pairs):
            raise ValueError("each edge must join two different bodies, and only once")
        if set().union(*pairs) != set(range(len(self.bodies))):
            raise ValueError(f"the edges must reach each of bodies 0 to {len(self.bodies) - 1}, and no other")
        if max(edge.carrier for edge in self.edges) >= len(self.carriers):
            raise ValueError(f"an edge names a carrier beyond the {len(self.carriers)} that the task has")
        if not any(body.slides or body.turns for body in self.bodies):
            raise ValueError("no body may slide or turn, so there is nothing to control")
        spread = self.slides * np.array([[body.start_spread] for body in self.bodies])
        self.check_placement("the target", self.target)
        self.check_placement("the start", np.array([body.mean_start for body in self.bodies]), spread)
        return self

    def check_placement(self, name: str, position: Array, spread: Array | float = 0.0) -> None:
        """Raise if bodies anywhere within `spread` of `position`, each (n, 3) [m], overlap or are off the track."""
        low, high = position - spread, position + spread
        hull = np.array([body.hull for body in self.bodies])
        for k in range(len(hull) - 1):
            gaps = np.maximum(np.maximum(low[k + 1 :] - high[k], low[k] - high[k + 1 :]), 0)
            distance, contact = np.linalg.norm(gaps, axis=1), hull[k + 1 :] + hull[k]
            for i in np.flatnonzero(distance < contact):
                raise InputError(
                    f"bodies {k} and {k + 1 + i} overlap at {name}: they can be {distance[i]:.4g} m apart, "
                    f"and touch at {contact[i]:.4g} m"
                )
        if self.track is not None:
            for i in np.flatnonzero(self.slides[:, 0] & ((low[:, 0] < self.track[0]) | (high[:, 0] > self.track[1]))):
                raise InputError(f"body {i} is off the track {self.track} m at {name}")

    def replace(self, **changes: Any) -> "Task":
        """A validated copy with some fields changed."""
        for name, value in changes.items():
            choose("task field", name, Task.model_fields)
            if name in ("fidelity", "field"):
                choose(name, value, Task.model_fields[name].annotation.__args__)  # type: ignore[union-attr]
        try:
            return Task(**(dict(self) | changes)) if changes else self
        except ValidationError as error:
            raise InputError(one_line(error)) from None

    @property
    def name(self) -> str:
        """The id without its namespace."""
        return self.id.rpartition("/")[2]

    @property
    def fingerprint(self) -> str:
        """A hash of all that affects behaviour. Fields at their defaults stay out, so new ones keep it."""
        fields = self.model_dump(mode="json", exclude_defaults=True, exclude={"summary"})
        return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def steps(self) -> int:
        """Holds in an episode."""
        return round(self.horizon / self.hold)

    @property
    def mass(self) -> Array:
        """(n,) nominal masses [kg]."""
        return np.array([body.mass for body in self.bodies])

    @property
    def full_power(self) -> float:
        """With every winding at its peak [W]."""
        return float(sum(body.coil.power_weight @ body.coil.peak_dipole**2 for body in self.bodies))

    @property
    def inertia(self) -> Array:
        """(n, 3, 3) inertia in the body frame [kg·m²]."""
        return np.array([np.diag(body.inertia) for body in self.bodies])

    @property
    def target(self) -> Array:
        """(n, 3) target positions [m]."""
        return np.array([body.target for body in self.bodies])

    @property
    def slides(self) -> Array:
        """(n, 3) booleans: the world axes that each body may move along."""
        return np.array([axis_mask(body.slides) for body in self.bodies])

    @property
    def turns(self) -> Array:
        """(n, 3) booleans: the world axes that each body may turn about."""
        return np.array([axis_mask(body.turns) for body in self.bodies])

    @property
    def ends(self) -> Array:
        """(2, edges) the first bodies of the edges, then the second."""
        return np.array([[edge.first for edge in self.edges], [edge.second for edge in self.edges]])

    @property
    def edge_slides(self) -> Array:
        """(edges, 3) booleans: the world axes along which each edge can change."""
        return np.logical_or(*self.slides[self.ends])

    @property
    def action_shape(self) -> tuple[int, int, int, int]:
        """How the flat action unfolds: (body, carrier, sin|cos, axis)."""
        return len(self.bodies), len(self.carriers), 2, max(body.coil.axes for body in self.bodies)
