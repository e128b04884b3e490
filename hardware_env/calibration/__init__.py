"""From a rig's log to a task that describes the rig: excitation, reading logs, the fit. Not public by itself."""
