"""Relative motion about a circular orbit."""

from magswarm_env.physics.orbit import Orbit, OrbitRates

__all__ = ["Orbit", "OrbitRates"]
