"""All by which a true low orbit differs from the linear model of a task's `orbit`."""

import functools
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from pydantic import Field

from magswarm_env.base.arrays import AnyArray, clip, is_numpy, join, like, matvec, rows_at, whole
from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.quantities import NonNegative
from magswarm_env.physics import earth
from magswarm_env.physics.geomagnetism import MOST_DEGREE
from magswarm_env.physics.orbit import EARTH_RADIUS, Orbit
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.disturbances.pressures import Air as Air
from magswarm_env.tasks.disturbances.pressures import Sunlight
from magswarm_env.tasks.setup import Setup

if TYPE_CHECKING:  # making a task loads no kernel
    from magswarm_env.physics.reference_orbit import Frame

_AIR_ALTITUDES = (400e3, 550e3)  # [m] between which the air's figures hold. Higher up, helium takes over
_LOWEST_PERIGEE = 100e3  # [m]
_STRONGEST_FIELD = 6e-5  # [T]


@functools.lru_cache(maxsize=8)
def _linear_model(orbit: Orbit, hold: float) -> tuple[Array, Array]:
    """What takes a state half a hold on (6, 6), and what gives its acceleration (3, 6)."""
    return orbit.transition(hold / 2), orbit.matrix[3:]


def _orbit_of(task: Setup) -> Orbit:
    if task.orbit is None:
        raise InputError("a true orbit needs a task with an orbit")
    return task.orbit


class TrueOrbit(Disturbance):
    """Nonlinear two-body and J2 motion, air, sunlight, the Earth's field, and what the frame's turning does to bodies.

    The integrator follows the linear model exactly. The rest is small and slow, so it is taken at the middle of each
    hold. The frame goes with the bodies' mean pressure. `disturbance` scales air, light and field, but not gravity.

    Attributes:
        eccentricity: An episode starts at perigee, on the ascending node.
        air: None is a vacuum.
        field_error: The most by which each part of the true field differs from the one that the bodies know [T].
        field_degree: Of the IGRF's harmonics, in both of those. 1 is a tilted dipole.
        sunlight: None is darkness.
        pressure_offset: Air and light press at a hidden point of each body, and so turn it. This is the farthest that
            the point lies from its centre of mass, along each of its axes [m].
        residual_dipole: The largest hidden dipole of each body's own structure, along each of its axes [A·m²].
    """

    is_typical_at_middle: ClassVar[bool] = True

    eccentricity: Annotated[float, Field(ge=0, le=0.05)] = 0.0
    air: Air | None = None
    field_error: NonNegative = 0.0
    field_degree: Annotated[int, Field(ge=1, le=MOST_DEGREE)] = 1
    sunlight: Sunlight | None = None
    pressure_offset: Annotated[float, Field(ge=0, le=1)] = 0.0
    residual_dipole: NonNegative = 0.0

    @property
    def _pressures(self) -> tuple[Air | Sunlight, ...]:
        return tuple(each for each in (self.air, self.sunlight) if each)

    def draws(self, task: Setup) -> dict[str, Uniform]:
        draws = {"field_error": Uniform(0.0, self.field_error, shape=(3,), shared=True)}
        for pressure in self._pressures:
            draws |= pressure.draws(task)
        own = {"pressure_offset": self.pressure_offset, "residual_dipole": self.residual_dipole}
        return draws | {name: Uniform(0.0, task.mismatch * most, shape=(3,)) for name, most in own.items() if most}

    def known_field(self, task: Setup, time: Array) -> Array:
        """(lanes, 3) the Earth's field at `time` (lanes,), as the bodies' own model has it [T]."""
        from magswarm_env.physics.reference_orbit import frames

        return task.disturbance * frames(_orbit_of(task), self.eccentricity, time, self.field_degree).field[:, 0]

    def _frames(self, task: Setup, middle: AnyArray) -> "Frame":
        """In the `middle` (lanes,) of some holds. JAX and torch look them up, and get NaN past the horizon."""
        from magswarm_env.physics.reference_orbit import Frame, frames

        if is_numpy(middle):
            return frames(_orbit_of(task), self.eccentricity, middle, self.field_degree)
        table = self._frames(task, (np.arange(task.steps) + 0.5) * task.hold)
        index = whole(clip(middle / task.hold, most=float(task.steps)))
        return Frame._make(rows_at(np.concatenate([part, np.nan * part[:1]]), index, middle) for part in table)

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        from magswarm_env.physics.reference_orbit import free_acceleration

        task = hold.task
        orbit = _orbit_of(task)
        middle = hold.time + task.hold / 2
        frame = self._frames(task, middle)
        half_hold, linear = _linear_model(orbit, task.hold)
        state = matvec(half_hold, join([hold.position, hold.velocity]))
        position, velocity = state[..., :3], state[..., 3:]
        mass = conditions.mass[..., None]
        slope = conditions.slope + free_acceleration(frame, position, velocity) - matvec(linear, state)
        forces = (
            task.disturbance * each.force(frame, middle, position, hidden, hold.neighbours) for each in self._pressures
        )
        pressed = sum(forces, 0 * position)
        slope = slope + pressed / mass - pressed.sum(axis=1, keepdims=True) / mass.sum(axis=1, keepdims=True)
        conditions = conditions._replace(slope=slope)
        if any(body.turns for body in task.bodies):
            conditions = self._turning(hold, hidden, conditions, frame, position, pressed)
        return conditions

    def _turning(
        self, hold: Hold, hidden: Hidden, conditions: Conditions, frame: "Frame", position: Array, pressed: Array
    ) -> Conditions:
        """With all that acts only on bodies that turn. Air and light have `pressed` on them with that force."""
        from magswarm_env.physics.neighbour_effects import steady_wrench
        from magswarm_env.physics.reference_orbit import free_torque
        from magswarm_env.physics.rotations import cross, to_matrix, to_quaternion

        task = hold.task
        rotation = to_matrix(to_quaternion(hold.spin * (task.hold / 2), hold.attitude))
        moments = np.array([body.inertia for body in task.bodies])
        inertia = matvec(rotation[..., None, :, :], rotation * like(moments[:, None], rotation))
        torque = free_torque(frame, inertia, hold.spin, matvec(rotation, hold.wheel), task.hold)
        if self.pressure_offset:
            torque = torque + cross(matvec(rotation, hidden["pressure_offset"]), pressed)
        field = task.disturbance * (frame.field + hidden["field_error"])
        dipole = matvec(rotation, hold.steady * conditions.gain + hidden.get("residual_dipole", 0.0))
        pull, twist = steady_wrench(position, dipole, hold.neighbours)
        return conditions._replace(
            slope=conditions.slope + pull / conditions.mass[..., None],
            torque=conditions.torque + torque + twist + cross(dipole, conditions.field + field),
            # An averaged drive feels no field, and the integrator would take substeps for it all the same.
            field=conditions.field + field * (task.fidelity == "resolved"),
        )

    def roughly(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        task = hold.task
        force = np.full(conditions.mass.shape, self.sunlight.full_force if self.sunlight else 0.0)
        if air := self.air:
            orbit = _orbit_of(task)
            radius = EARTH_RADIUS + orbit.altitude
            perigee = np.asarray(orbit.altitude - self.eccentricity * radius)
            density = air.storm * earth.air_density(perigee, hidden["solar_flux"], np.ones(()))
            force += density * (orbit.rates.mean_motion * radius) ** 2 / 2 * air.drag_coefficient * air.side**2
        force *= task.disturbance
        field = task.disturbance * (_STRONGEST_FIELD + self.field_error)
        torque = task.mismatch * (force * self.pressure_offset + field * self.residual_dipole)
        return conditions._replace(
            slope=conditions.slope + (force / conditions.mass)[..., None],
            field=conditions.field + field,
            torque=conditions.torque + torque[..., None],
        )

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
        if (self.pressure_offset or self.residual_dipole) and not task.turns.any():
            raise InputError("pressure_offset and residual_dipole act on bodies that turn, and none of these does")
        if self.pressure_offset and not self._pressures:
            raise InputError("pressure_offset needs air or sunlight")
