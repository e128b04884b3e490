"""From readings to a `Belief`."""
