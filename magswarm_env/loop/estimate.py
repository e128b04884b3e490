"""An observation in SI units."""

from typing import NamedTuple, Self

from magswarm_env.base.checks import Array

LIMIT = 20.0  # an observation's entries are clipped to this


class Estimate(NamedTuple):
    """An observation in SI units and the world frame. What cannot move is zero.

    Attributes:
        position_error: (..., edges, 3) each edge's second body less its first, less the target for that [m].
        velocity: (..., edges, 3) the rate of that [m/s].
        attitude_error: (..., n, 3) rotation vector from the target attitude to the body's [rad].
        angular_velocity: (..., n, 3) [rad/s].
        carrier_phase: (..., carriers) ωt at the start of the next hold, in (−π, π] [rad]. In orbit, instead, the phases
            of free motion in its plane and across it.
        separation: (..., edges, 3) each edge's second body less its first [m].
        wheel_momentum: (..., n, 3) in the body frames [N·m·s].
    """

    position_error: Array
    velocity: Array
    attitude_error: Array
    angular_velocity: Array
    carrier_phase: Array
    separation: Array
    wheel_momentum: Array

    @property
    def target_acceleration(self) -> Array | None:
        """(..., edges, 3) what each edge needs, beyond free motion, to stay on its target [m/s²].

        It is for the middle of the hold in which the next action takes effect. None without a `target_motion`.
        """
        return None

    @property
    def charge(self) -> Array | None:
        """(..., n) what is left in each battery [J], and infinity for a body without one. None if no body has one."""
        return None

    @property
    def earth_field(self) -> Array | None:
        """(..., 3) as the bodies' own model of it has it [T]. None without steady dipoles."""
        return None


class Extras(NamedTuple):
    """What the estimates of only some tasks have. See the properties of `Estimate`."""

    target_acceleration: Array | None
    charge: Array | None
    earth_field: Array | None


class ExtendedEstimate(Estimate):
    """With `Extras`. They are not further items, since users unpack the seven."""

    _extras: Extras

    def having(self, extras: Extras) -> Self:
        self._extras = extras
        return self

    @property
    def target_acceleration(self) -> Array | None:
        return self._extras.target_acceleration

    @property
    def charge(self) -> Array | None:
        return self._extras.charge

    @property
    def earth_field(self) -> Array | None:
        return self._extras.earth_field

    def _replace(self, **changes: Array) -> Self:
        return super()._replace(**changes).having(self._extras)
