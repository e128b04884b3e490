"""A task: frozen data in SI units, with the checks that make it a sound problem."""

import functools
import hashlib
import json
import math
import operator
from collections import Counter
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, ValidationInfo, model_validator

from magswarm_env.base.checks import Array, Frozen, InputError, one_line
from magswarm_env.base.quantities import Hold, Positive, Wide, WideSigned
from magswarm_env.physics.orbit import Orbit
from magswarm_env.tasks.corners import corners
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS
from magswarm_env.tasks.disturbances.disturbance import Disturbance
from magswarm_env.tasks.disturbances.true_orbit import TrueOrbit
from magswarm_env.tasks.limits import check_cost, check_escape, check_motion, check_normalisation
from magswarm_env.tasks.parts import Body, Edge, Normalisation, Range, Scenario, Sensors
from magswarm_env.tasks.soundness import check_drive, check_graph, check_placement, check_space
from magswarm_env.tasks.targets import TARGET_KINDS
from magswarm_env.tasks.targets.checks import check_path, check_target
from magswarm_env.tasks.targets.free_orbit import FreeOrbit
from magswarm_env.tasks.targets.motion import Origin, TargetMotion
from magswarm_env.tasks.targets.still import Still

OPTIONS = ("fidelity", "field", "coupling", "noise", "disturbance", "mismatch", "delay")
MOST_BODIES = 10_000
_MOST_EDGES = 125_000  # every pair of 500 bodies
_MOST_CARRIERS = 512
_MOST_RANGES = 50_000
_MOST_DISTURBANCES = 100

# The context in which a draw is validated. Its limits were checked once and for all, at the corners of its ranges.
_DRAW = {"draw": True}
# That in which a record's task is. Earlier releases looked at moving targets only now and then, and their records open.
STORED = {"stored": True}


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
        coupling: How the simulator finds the field. "integral" goes round the loops, and keeps a table of that for
            bodies on a track. "series" is quicker for free bodies, and "direct" keeps no table. All meet one tolerance.
        noise: Scales the sensors' noise and rounding.
        disturbance: Scales the slope and the Earth's field.
        mismatch: Scales the errors of mass, gain and clock.
        delay: Holds that pass before an action takes effect.
        orbit: If given, the world frame is that orbit's, and bodies slide freely. They follow its linear model and keep
            their attitudes, unless there is a `TrueOrbit` among the `disturbances`.
        scored: Each edge's "position", or in orbit the "centre" of its relative orbit.
        escape: An edge longer than this ends the episode [m].
        ranges: Beyond the first distance bodies interact as point dipoles, and beyond the second not at all [m].
            None integrates all pairs, for up to 500 bodies.
        normalisation: If given, observations are in the coordinates of the orbit that this ground task stands for.
        randomised: Parameters that each episode draws anew. A policy sees only the task's own values.
        target_motion: How the targets move from the bodies' `target`. None is standing still, or in orbit coasting.
        disturbances: What acts in each hold besides the `scenario`, in this order.
    """

    id: Annotated[str, Field(max_length=200)]
    summary: Annotated[str, Field(max_length=10_000)] = ""
    bodies: Annotated[tuple[Body, ...], Field(min_length=2, max_length=MOST_BODIES, fail_fast=True)]
    edges: Annotated[tuple[Edge, ...], Field(min_length=1, max_length=_MOST_EDGES, fail_fast=True)]
    sensors: Sensors
    scenario: Scenario
    carriers: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=_MOST_CARRIERS, fail_fast=True)]
    hold: Hold
    horizon: Positive
    position_tolerance: Wide
    attitude_tolerance: Wide
    track: tuple[WideSigned, WideSigned] | None = None
    length_scale: Positive = 0.1
    speed_scale: Positive = 0.02
    spin_scale: Positive = 1.0
    fidelity: Literal["resolved", "averaged"] = "resolved"
    field: Literal["exact", "dipole"] = "exact"
    coupling: Literal["integral", "series", "direct"] = "integral"
    noise: Annotated[float, Field(ge=0, le=1000)] = 1.0
    disturbance: Annotated[float, Field(ge=0, le=1000)] = 1.0
    mismatch: Annotated[float, Field(ge=0, le=1000)] = 1.0
    delay: Annotated[int, Field(ge=0, le=100)] = 0
    orbit: Orbit | None = None
    scored: Literal["position", "centre"] = "position"
    escape: Wide | None = None
    ranges: tuple[Wide, Wide] | None = None
    normalisation: Normalisation | None = None
    randomised: Annotated[tuple[Range, ...], Field(max_length=_MOST_RANGES, fail_fast=True)] = ()
    target_motion: Annotated[TargetMotion, TARGET_KINDS] | None = None
    disturbances: Annotated[
        tuple[Annotated[Disturbance, DISTURBANCE_KINDS], ...], Field(max_length=_MOST_DISTURBANCES, fail_fast=True)
    ] = ()

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        check_drive(self)
        check_graph(self)
        check_space(self)
        if info.context == _DRAW:
            return self
        check_cost(self)
        check_escape(self)
        check_target(self)
        check_motion(self, self)
        if self.normalisation:
            check_normalisation(self, self.normalisation)
        for values, name in corners(self.randomised).items():
            self._check_corner(values, name)
        if info.context != STORED:
            self.check_paths()
        return self

    def check_paths(self) -> None:
        """Raise if moving targets ever overlap or leave the track, with the hulls of any draw from the ranges."""
        plain = {name: Task.model_fields[name].default for name in OPTIONS}  # none moves a target, so it is seen once
        check_path(self.model_copy(update=plain))
        for values, name in corners(self.randomised).items():
            try:
                check_path(self.drawn(values).model_copy(update=plain))
            except InputError as error:
                raise InputError(f"with {name}: {error}") from None

    def _check_corner(self, values: Iterable[float], name: str) -> None:
        try:
            corner = self.drawn(values)
        except ValidationError as error:
            raise InputError(f"with {name}: {one_line(error)}") from None
        try:
            check_cost(corner)
            check_motion(corner, self)
        except InputError as error:
            raise InputError(f"with {name}: {error}") from None

    def drawn(self, values: Iterable[float]) -> "Task":
        """The plain task in which the `randomised` parameters have these values."""
        fields: Any = self.model_dump(mode="json", include={"sensors", "scenario", "noise", "disturbance", "mismatch"})
        # Only the bodies that have a range are built anew.
        changed = {int(each.key.split(".")[1]) for each in self.randomised if each.key.startswith("bodies.")}
        fields["bodies"] = [b.model_dump(mode="json") if i in changed else b for i, b in enumerate(self.bodies)]
        for each, value in zip(self.randomised, values, strict=True):
            *path, last = (int(part) if part.isdecimal() else part for part in each.key.split("."))
            try:
                holder = functools.reduce(operator.getitem, path, fields)
                if not isinstance(holder[last], float):
                    raise TypeError
            except (LookupError, TypeError):
                raise InputError(f"the range {each.key} does not name one number of this task") from None
            holder[last] = float(value)
        return Task.model_validate(dict(self) | fields | {"randomised": ()}, context=_DRAW)

    def check_placement(self, name: str, position: Array, spread: Array | float = 0.0) -> None:
        """Raise if bodies anywhere within `spread` of `position`, each (n, 3) [m], overlap or are off the track."""
        check_placement(self, name, position, spread)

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
        coils = Counter(body.coil for body in self.bodies)
        return float(sum(count * coil.power_weight @ coil.peak_dipole**2 for coil, count in coils.items()))

    @property
    def inertia(self) -> Array:
        """(n, 3, 3) inertia in the body frame [kg·m²]."""
        return np.array([np.diag(body.inertia) for body in self.bodies])

    @property
    def target(self) -> Array:
        """(n, 3) target positions at time zero [m]."""
        return np.array([body.target for body in self.bodies])

    @property
    def target_velocity(self) -> Array:
        """(n, 3) at time zero [m/s]."""
        origin = self.target_origin
        return self.target_motion.at(origin, np.zeros(())).velocity if self.target_motion else origin.velocity

    @property
    def target_origin(self) -> Origin:
        """What a `TargetMotion` sets out from."""
        return Origin(self.target, np.array([body.target_velocity for body in self.bodies]), self.orbit)

    @property
    def resolved_target_motion(self) -> TargetMotion:
        """`target_motion`, or the kind that None stands for."""
        return self.target_motion or (FreeOrbit() if self.orbit else Still())

    @property
    def extensions(self) -> tuple[str, ...]:
        """Its `target_motion` and `disturbances`, in words such as "the disturbance 'slope'".

        What has its own model of a task, as a bound has, must refuse one with any that it does not know.
        """
        target = [f"the target {TARGET_KINDS.name(self.target_motion)!r}"] if self.target_motion else []
        return *target, *(f"the disturbance {DISTURBANCE_KINDS.name(each)!r}" for each in self.disturbances)

    @property
    def true_orbit(self) -> TrueOrbit | None:
        """The one among its `disturbances`, if there is one."""
        return next((each for each in self.disturbances if isinstance(each, TrueOrbit)), None)

    @property
    def batteries(self) -> Array:
        """(n,) what each body's coil may spend in an episode [J]; infinite without a battery."""
        return np.array([body.battery or math.inf for body in self.bodies])

    @property
    def has_batteries(self) -> bool:
        return any(body.battery for body in self.bodies)

    @property
    def steady_dipoles(self) -> Array:
        """(n,) the largest on each body's windings [A·m²]; zero if it has none."""
        return np.array([body.steady_dipole for body in self.bodies])

    @property
    def wheel_limits(self) -> Array:
        """(n, 2) the largest torque [N·m] and momentum [N·m·s] of each body's wheels; zero without any."""
        return np.array([(b.wheels.torque, b.wheels.momentum) if b.wheels else (0.0, 0.0) for b in self.bodies])

    @property
    def slides(self) -> Array:
        """(n, 3) booleans: the world axes that each body may move along."""
        return np.array([[axis in body.slides for axis in "xyz"] for body in self.bodies])

    @property
    def turns(self) -> Array:
        """(n, 3) booleans: the world axes that each body may turn about."""
        return np.array([[axis in body.turns for axis in "xyz"] for body in self.bodies])

    @property
    def ends(self) -> Array:
        """(2, edges) the first bodies of the edges, then the second."""
        return np.array([[edge.first for edge in self.edges], [edge.second for edge in self.edges]])

    @property
    def incidence(self) -> Array:
        """(n, edges) E: +1 at an edge's second body, −1 at its first."""
        first, second = self.ends
        bodies = np.arange(len(self.bodies))
        return np.subtract(bodies == second[:, None], bodies == first[:, None], dtype=float).T

    @property
    def track_incidence(self) -> Array:
        """The rows of E for the bodies that slide in x."""
        return self.incidence[self.slides[:, 0]]

    @property
    def edge_slides(self) -> Array:
        """(edges, 3) booleans: the world axes along which each edge can change."""
        return np.logical_or(*self.slides[self.ends])

    @property
    def action_shape(self) -> tuple[int, int, int, int]:
        """How the coils' part of the flat action unfolds: (body, carrier, sin|cos, axis)."""
        return len(self.bodies), len(self.carriers), 2, max(body.coil.axes for body in self.bodies)

    @property
    def action_size(self) -> int:
        """Entries of the flat action: the coils', three for each body with wheels, and three for each steady dipole."""
        triples = sum((body.wheels is not None) + (body.steady_dipole > 0) for body in self.bodies)
        return math.prod(self.action_shape) + 3 * triples
