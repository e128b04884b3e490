"""All by which a true low orbit differs from the linear model of a task's `orbit`."""

import functools
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.base.quantities import NonNegative, Positive
from magswarm_env.physics import earth
from magswarm_env.physics.orbit import EARTH_RADIUS, Orbit
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup

if TYPE_CHECKING:  # making a task loads no kernel
    from magswarm_env.physics.reference_orbit import Frame

_AIR_ALTITUDES = (400e3, 550e3)  # [m] between which the air's figures hold. Higher up, helium takes over
_LOWEST_PERIGEE = 100e3  # [m]
_STRONGEST_FIELD = 6e-5  # [T]
_SolarFlux = Annotated[float, Field(ge=earth.SOLAR_FLUX[0], le=earth.SOLAR_FLUX[-1])]


class Air(Frozen):
    """Drag on cubes that face the flow.

    Attributes:
        solar_flux: The least and the most F10.7, which sets the density. Each episode draws one, and the Sun's place.
        side: Of each cube [m].
        drag_coefficient: On that face.
        drag_spread: The largest relative error of each body's own coefficient.
        shading: The share of a shadow that counts: 1 for all of it, and 0 for none.
    """

    solar_flux: tuple[_SolarFlux, _SolarFlux] = (150.0, 150.0)
    side: Positive = 0.1
    drag_coefficient: Positive = 2.2
    drag_spread: Annotated[float, Field(ge=0, lt=1)] = 0.0
    shading: Annotated[float, Field(ge=0, le=1)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.solar_flux[0] > self.solar_flux[1]:
            raise ValueError("solar_flux is the least and then the most")
        return self

    def draws(self, task: Setup) -> dict[str, Uniform]:
        least, most = self.solar_flux
        return {
            "solar_flux": Uniform((least + most) / 2, (most - least) / 2, shared=True),
            "bulge": Uniform(0.0, np.pi, shared=True),  # the right ascension of the densest air, over the equator
            "drag": Uniform(1.0, min(task.mismatch * self.drag_spread, 1.0)),
        }

    def force(self, frame: "Frame", position: Array, hidden: Hidden) -> Array:
        """(lanes, n, 3) on bodies at `position` [N]."""
        from magswarm_env.physics.neighbour_effects import lit_share
        from magswarm_env.physics.rotations import cross

        east = cross(frame.pole, frame.equinox)
        bulge = frame.equinox[..., 0] * np.cos(hidden["bulge"]) + east[..., 0] * np.sin(hidden["bulge"])
        density = earth.air_density(frame.position[..., 0] - EARTH_RADIUS, hidden["solar_flux"], bulge)
        lit = 1 - self.shading * (1 - lit_share(position, frame.airspeed, self.side))
        area = self.drag_coefficient * self.side**2 * hidden["drag"] * lit
        return -0.5 * (density * area * np.linalg.norm(frame.airspeed, axis=-1))[..., None] * frame.airspeed


@functools.lru_cache(maxsize=8)
def _linear_model(orbit: Orbit, hold: float) -> tuple[Array, Array]:
    """What takes a state half a hold on (6, 6), and what gives its acceleration (3, 6)."""
    return orbit.transition(hold / 2), orbit.matrix[3:]


def _orbit_of(task: Setup) -> Orbit:
    if task.orbit is None:
        raise InputError("a true orbit needs a task with an orbit")
    return task.orbit


class TrueOrbit(Disturbance):
    """Nonlinear two-body and J2 motion, drag, the Earth's field, and what the frame's turning does to turning bodies.

    The integrator follows the linear model exactly. The rest is small and slow, so it is taken at the middle of each
    hold. The frame goes with the bodies' mean drag. `disturbance` scales the air and the field, but not gravity.

    Attributes:
        eccentricity: An episode starts at perigee, on the ascending node.
        air: None is a vacuum.
        field_error: The most by which each part of the true field differs from the one that the bodies know [T].
    """

    is_typical_at_middle: ClassVar[bool] = True

    eccentricity: Annotated[float, Field(ge=0, le=0.05)] = 0.0
    air: Air | None = None
    field_error: NonNegative = 0.0

    def draws(self, task: Setup) -> dict[str, Uniform]:
        field = {"field_error": Uniform(0.0, self.field_error, shape=(3,), shared=True)}
        return field | (self.air.draws(task) if self.air else {})

    def known_field(self, task: Setup, time: Array) -> Array:
        """(lanes, 3) the Earth's field at `time` (lanes,), as the bodies' own model has it [T]."""
        from magswarm_env.physics.reference_orbit import frames

        return task.disturbance * frames(_orbit_of(task), self.eccentricity, time).field[:, 0]

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        from magswarm_env.physics.reference_orbit import frames, free_acceleration

        task = hold.task
        orbit = _orbit_of(task)
        frame = frames(orbit, self.eccentricity, hold.time + task.hold / 2)
        half_hold, linear = _linear_model(orbit, task.hold)
        state = np.matvec(half_hold, np.concatenate([hold.position, hold.velocity], axis=-1))
        position, velocity = state[..., :3], state[..., 3:]
        mass = conditions.mass[..., None]
        slope = conditions.slope + free_acceleration(frame, position, velocity) - np.matvec(linear, state)
        if self.air:
            drag = task.disturbance * self.air.force(frame, position, hidden)
            slope += drag / mass - drag.sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
        conditions = conditions._replace(slope=slope)
        if any(body.turns for body in task.bodies):
            conditions = self._turning(hold, hidden, conditions, frame, position)
        return conditions

    def _turning(
        self, hold: Hold, hidden: Hidden, conditions: Conditions, frame: "Frame", position: Array
    ) -> Conditions:
        """With all that acts only on bodies that turn."""
        from magswarm_env.physics.neighbour_effects import steady_wrench
        from magswarm_env.physics.reference_orbit import free_torque
        from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

        task = hold.task
        rotation = to_matrix(to_quaternion(hold.spin * (task.hold / 2), hold.attitude))
        moments = np.array([body.inertia for body in task.bodies])
        inertia = np.matvec(rotation[..., None, :, :], rotation * moments[:, None])
        torque = free_torque(frame, inertia, hold.spin, np.matvec(rotation, hold.wheel), task.hold)
        field = task.disturbance * (frame.field + hidden["field_error"])
        dipole = np.matvec(rotation, hold.steady * conditions.gain)
        pull, twist = steady_wrench(position, dipole)
        return conditions._replace(
            slope=conditions.slope + pull / conditions.mass[..., None],
            torque=conditions.torque + torque + twist + cross(dipole, conditions.field + field),
            # An averaged drive feels no field, and the integrator would take substeps for it all the same.
            field=conditions.field + field * (task.fidelity == "resolved"),
        )

    def roughly(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        task = hold.task
        slope = conditions.slope
        if air := self.air:
            orbit = _orbit_of(task)
            radius = EARTH_RADIUS + orbit.altitude
            perigee = np.asarray(orbit.altitude - self.eccentricity * radius)
            pressure = (
                earth.air_density(perigee, hidden["solar_flux"], np.ones(()))
                * (orbit.rates.mean_motion * radius) ** 2
                / 2
            )
            slope = (
                slope + (task.disturbance * pressure * air.drag_coefficient * air.side**2 / conditions.mass)[..., None]
            )
        field = task.disturbance * (_STRONGEST_FIELD + self.field_error)
        return conditions._replace(slope=slope, field=conditions.field + field)

    def check(self, task: Setup) -> None:
        orbit = _orbit_of(task)
        swing = self.eccentricity * (EARTH_RADIUS + orbit.altitude)
        if orbit.altitude - swing < _LOWEST_PERIGEE:
            raise InputError(f"with this eccentricity the perigee is under {_LOWEST_PERIGEE / 1e3:g} km")
        low, high = _AIR_ALTITUDES
        if self.air and not low + swing <= orbit.altitude <= high - swing:
            raise InputError(
                f"the air is modelled from {low / 1e3:g} to {high / 1e3:g} km, and this orbit goes beyond that"
            )
