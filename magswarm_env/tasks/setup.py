"""The plain figures of a task: its bodies, their graph, their drive and their sensors. All is in SI."""

import math
from collections import Counter
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.base.quantities import Carrier, Hold, Positive, Wide, WideSigned
from magswarm_env.physics.neighbours import close_pairs, has_more_pairs
from magswarm_env.physics.orbit import Orbit
from magswarm_env.tasks.parts import Body, Edge, Normalisation, Range, Scenario, Sensors

MOST_BODIES = 10_000
_MOST_EDGES = 125_000  # every pair of 500 bodies
_MOST_CARRIERS = 512
_MOST_RANGES = 50_000
_MOST_CLOSE_PAIRS = 1_000_000  # that a check for overlap looks at


class Origin(NamedTuple):
    """What the rest of a task says of its targets."""

    position: Array  # (n, 3) each body's `target`, which is where it should be at time zero [m]
    velocity: Array  # (n, 3) each body's `target_velocity` [m/s]
    orbit: Orbit | None


class Setup(Frozen):
    """All of a `Task` but the parts that come in kinds. Those are written against it, so they do not import `Task`.

    Attributes:
        id: The Gymnasium id.
        summary: One line for listings.
        bodies, edges, sensors, scenario: See their classes.
        carriers: Angular frequencies [rad/s]. On the ground, a single one of zero is a steady drive: each winding then
            carries its cosine's amplitude, and its sine's drives nothing.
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
        coupling: How the simulator finds the field. "integral" and "series" both take the quickest way that meets the
            tolerance: a table, a series or the integral round the loops. "direct" keeps no table.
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
        controller: "decentralised" if only a policy that flies each body on its own may be scored.
        message_loss: The chance that a message from one body to a neighbour is lost.
    """

    id: Annotated[str, Field(max_length=200)]
    summary: Annotated[str, Field(max_length=10_000)] = ""
    bodies: Annotated[tuple[Body, ...], Field(min_length=2, max_length=MOST_BODIES, fail_fast=True)]
    edges: Annotated[tuple[Edge, ...], Field(min_length=1, max_length=_MOST_EDGES, fail_fast=True)]
    sensors: Sensors
    scenario: Scenario
    carriers: Annotated[tuple[Carrier, ...], Field(min_length=1, max_length=_MOST_CARRIERS, fail_fast=True)]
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
    controller: Literal["any", "decentralised"] = "any"
    message_loss: Annotated[float, Field(ge=0, le=1)] = 0.0

    def check_placement(self, name: str, position: Array, spread: Array | float = 0.0) -> None:
        """Raise if bodies anywhere within `spread` of `position`, each (n, 3) [m], overlap or are off the track."""
        low, high = position - spread, position + spread
        hull = np.array([body.hull for body in self.bodies])
        reach = 2 * (hull.max() + np.linalg.norm(high - position, axis=1).max())
        if has_more_pairs(position, reach, _MOST_CLOSE_PAIRS):
            raise InputError(
                f"the bodies are too crowded at {name}: over {_MOST_CLOSE_PAIRS:,} pairs are within {reach:.4g} m, "
                "which is twice the largest hull and spread"
            )
        j, k = close_pairs(position, reach).T
        distance = np.linalg.norm(np.maximum(np.maximum(low[j] - high[k], low[k] - high[j]), 0), axis=1)
        for i in np.flatnonzero(distance < hull[j] + hull[k]):
            raise InputError(
                f"bodies {j[i]} and {k[i]} overlap at {name}: they can be {distance[i]:.4g} m apart, "
                f"and touch at {hull[j[i]] + hull[k[i]]:.4g} m"
            )
        if self.track is not None:
            for i in np.flatnonzero(self.slides[:, 0] & ((low[:, 0] < self.track[0]) | (high[:, 0] > self.track[1]))):
                raise InputError(f"body {i} is off the track {self.track} m at {name}")

    @property
    def name(self) -> str:
        """The id without its namespace."""
        return self.id.rpartition("/")[2]

    @property
    def steps(self) -> int:
        """Holds in an episode."""
        return round(self.horizon / self.hold)

    @property
    def is_lattice(self) -> bool:
        """Whether whole relative orbits are scored."""
        return self.orbit is not None and self.scored == "position"

    @property
    def is_steady(self) -> bool:
        """Whether the coils carry direct currents."""
        return not any(self.carriers)

    @property
    def mean_square(self) -> float:
        """Of a current whose amplitude is 1."""
        return 1.0 if self.is_steady else 0.5

    @property
    def magnets(self) -> Array:
        """(n, carriers, sin|cos, 3) the permanent magnets, as amplitudes that are always there [A·m²]."""
        amplitudes = np.zeros((*self.action_shape[:3], 3))
        amplitudes[:, 0, 1, 0] = [body.coil.magnet or 0.0 for body in self.bodies]
        return amplitudes

    @property
    def shares_carrier(self) -> bool:
        """Whether two edges of one body are on the same carrier."""
        ends = self.ends
        return len(np.unique(ends * len(self.carriers) + [edge.carrier for edge in self.edges])) < ends.size

    @property
    def useful_amplitudes(self) -> int:
        """How many of one hold's can change the mean wrench. Each carrier's common phase changes nothing."""
        return len(self.carriers) * (2 * sum(body.coil.axes for body in self.bodies) - 1)

    @property
    def mass(self) -> Array:
        """(n,) nominal masses [kg]."""
        return np.array([body.mass for body in self.bodies])

    @property
    def full_power(self) -> float:
        """With every winding at its peak [W]."""
        coils = Counter(body.coil for body in self.bodies)
        alternating = sum(count * coil.power_weight @ coil.driven_dipole**2 for coil, count in coils.items())
        return float(alternating * 2 * self.mean_square)

    @property
    def inertia(self) -> Array:
        """(n, 3, 3) inertia in the body frame [kg·m²]."""
        return np.array([np.diag(body.inertia) for body in self.bodies])

    @property
    def target(self) -> Array:
        """(n, 3) target positions at time zero [m]."""
        return np.array([body.target for body in self.bodies])

    @property
    def target_origin(self) -> Origin:
        """What a `TargetMotion` sets out from."""
        return Origin(self.target, np.array([body.target_velocity for body in self.bodies]), self.orbit)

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
