"""An observation in SI units."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

from magswarm_env.base.checks import Array


class _Items(NamedTuple):
    position_error: Array
    velocity: Array
    attitude_error: Array
    angular_velocity: Array
    carrier_phase: Array
    separation: Array
    wheel_momentum: Array


class Extras(NamedTuple):
    """What the estimates of only some tasks have. They are not further items, since users unpack the seven."""

    target_acceleration: Array | None = None
    charge: Array | None = None
    earth_field: Array | None = None


class Estimate(_Items):
    """An observation in SI units and the world frame. What cannot move is zero.

    It is a named tuple of these seven items. The three properties may be given as keywords, and `_asdict`, `_make` and
    `_replace` keep them.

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

    _extras = Extras()

    def __new__(cls, *items: Array, **named: Array | None) -> Self:
        extras = {name: named.pop(name) for name in Extras._fields if name in named}
        estimate = super().__new__(cls, *items, **named)  # type: ignore[arg-type]
        if extras:
            estimate._extras = Extras(**extras)
        return estimate

    @property
    def target_acceleration(self) -> Array | None:
        """(..., edges, 3) what each edge needs, beyond free motion, to stay on its target [m/s²].

        It is for the middle of the hold in which the next action takes effect. None without a `target_motion`.
        """
        return self._extras.target_acceleration

    @property
    def charge(self) -> Array | None:
        """(..., n) what is left in each battery [J], and infinity for a body without one. None if no body has one."""
        return self._extras.charge

    @property
    def earth_field(self) -> Array | None:
        """(..., 3) as the bodies' own model of it has it [T]. None without steady dipoles."""
        return self._extras.earth_field

    @classmethod
    def _make(cls, iterable: Iterable[Any]) -> Self:  # type: ignore[override]
        return cls(**iterable._asdict()) if isinstance(iterable, Estimate) else cls(*iterable)

    def _asdict(self) -> dict[str, Any]:
        extras = {name: value for name, value in self._extras._asdict().items() if value is not None}
        return super()._asdict() | extras

    def _replace(self, **changes: Array | None) -> Self:
        return type(self)(**self._asdict() | changes)


ExtendedEstimate = Estimate  # as pickles of the second release name it
