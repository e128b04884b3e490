"""From wrenches to coil amplitudes."""
