"""What presses on the bodies' faces in a true orbit: the air and sunlight."""

from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from magswarm_env.base.arrays import clip, length, namespace, stack
from magswarm_env.base.checks import Array, Frozen
from magswarm_env.base.quantities import Positive
from magswarm_env.physics import earth
from magswarm_env.physics.neighbours import Neighbours
from magswarm_env.physics.orbit import EARTH_RADIUS
from magswarm_env.tasks.disturbances.disturbance import Hidden, Uniform, between
from magswarm_env.tasks.setup import Setup

if TYPE_CHECKING:  # making a task loads no kernel
    from magswarm_env.physics.reference_orbit import Frame

STORM_RISE = 600.0  # [s] in which a storm thickens the air
_SolarFlux = Annotated[float, Field(ge=earth.SOLAR_FLUX[0], le=earth.SOLAR_FLUX[-1])]
_Share = Annotated[float, Field(ge=0, le=1)]
_Spread = Annotated[float, Field(ge=0, lt=1)]

# The right ascension of the densest air, over the equator. The Sun's place follows from it.
_BULGE = {"bulge": Uniform(0.0, np.pi, shared=True)}


class Air(Frozen):
    """Drag on cubes that face the flow.

    Attributes:
        solar_flux: The least and the most F10.7, which sets the density. Each episode draws one, and the Sun's place.
        side: Of each cube [m].
        drag_coefficient: On that face.
        drag_spread: The largest relative error of each body's own coefficient.
        shading: The share of a shadow that counts: 1 for all of it, and 0 for none.
        storm: At a hidden time in each episode, the density rises by this factor within ten minutes, and stays so.
    """

    solar_flux: tuple[_SolarFlux, _SolarFlux] = (150.0, 150.0)
    side: Positive = 0.1
    drag_coefficient: Positive = 2.2
    drag_spread: _Spread = 0.0
    shading: _Share = 1.0
    storm: Annotated[float, Field(ge=1, le=100)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.solar_flux[0] > self.solar_flux[1]:
            raise ValueError("solar_flux is the least and then the most")
        return self

    def draws(self, task: Setup) -> dict[str, Uniform]:
        own = {"drag": Uniform(1.0, min(task.mismatch * self.drag_spread, 1.0))}
        storm = {"storm_time": between(0.0, task.horizon)} if self.storm > 1 else {}
        return {"solar_flux": between(*self.solar_flux)} | _BULGE | own | storm

    def density(self, frame: "Frame", time: Array, hidden: Hidden) -> Array:
        """(lanes, n) at `time` (lanes,) [kg/m³]."""
        xp = namespace(time)
        angle = hidden["bulge"][:, :1]
        bulge = frame.from_inertial(stack([xp.cos(angle), xp.sin(angle), 0 * angle]))[..., 0]
        calm = earth.air_density(frame.position[..., 0] - EARTH_RADIUS, hidden["solar_flux"], bulge)
        if self.storm == 1:
            return calm
        return calm * (1 + (self.storm - 1) * clip((time[:, None] - hidden["storm_time"]) / STORM_RISE, 0.0, 1.0))

    def force(
        self, frame: "Frame", time: Array, position: Array, hidden: Hidden, neighbours: Neighbours = None
    ) -> Array:
        """(lanes, n, 3) on bodies at `position` [N]."""
        from magswarm_env.physics.neighbour_effects import lit_share

        lit = 1 - self.shading * (1 - lit_share(position, frame.airspeed, self.side, neighbours=neighbours))
        area = self.drag_coefficient * self.side**2 * hidden["drag"] * lit
        flow = self.density(frame, time, hidden) * length(frame.airspeed)
        return -0.5 * (flow * area)[..., None] * frame.airspeed


class Sunlight(Frozen):
    """The Sun's pressure on cubes that face it, outside the Earth's shadow. Each episode draws the Sun's place.

    Attributes:
        side: Of each cube [m].
        reflectivity: The force over that on a black face. A mirror has 2.
        spread: The largest relative error of each body's own.
        shading: The share of a neighbour's shadow that counts.
    """

    side: Positive = 0.1
    reflectivity: Annotated[float, Field(gt=0, le=2)] = 1.3
    spread: _Spread = 0.0
    shading: _Share = 1.0

    def draws(self, task: Setup) -> dict[str, Uniform]:
        return _BULGE | {"reflectivity": Uniform(1.0, min(task.mismatch * self.spread, 1.0))}

    @property
    def full_force(self) -> float:
        """On a nominal body in full light [N]."""
        return earth.SUNLIGHT * self.reflectivity * self.side**2

    def force(
        self, frame: "Frame", time: Array, position: Array, hidden: Hidden, neighbours: Neighbours = None
    ) -> Array:
        """As that of `Air`."""
        from magswarm_env.physics.neighbour_effects import SUN_BLUR, lit_share

        sun = frame.from_inertial(earth.sun_direction(hidden["bulge"][:, :1] - earth.BULGE_LAG))
        lit = 1 - self.shading * (1 - lit_share(position, sun, self.side, SUN_BLUR, neighbours))
        return -(self.full_force * hidden["reflectivity"] * lit * earth.is_sunlit(frame.position, sun))[..., None] * sun
