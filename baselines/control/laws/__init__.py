"""From a `Situation` to the accelerations that the bodies should have."""
