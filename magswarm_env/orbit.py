"""Relative motion about a circular orbit."""

from magswarm_env.physics.orbit import EARTH_RADIUS as EARTH_RADIUS
from magswarm_env.physics.orbit import GRAVITY as GRAVITY
from magswarm_env.physics.orbit import J2 as J2
from magswarm_env.physics.orbit import Orbit, OrbitRates

__all__ = ["Orbit", "OrbitRates"]
