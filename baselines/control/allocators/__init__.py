"""From accelerations to an action."""
