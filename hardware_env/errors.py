"""What can go wrong with a rig. By the time one of these is raised, the driver has been told to stop."""


class RigError(OSError):
    """The base of the three below."""


class LinkError(RigError):
    """A port will not open, has hung up or stays silent, a board has restarted, or a driver has failed."""


class SafetyStop(RigError):
    """A sensor has failed, or a board has stopped itself. `reset` starts afresh."""


class ResetTimeout(RigError):
    """The coils could not bring the bodies to the start in time."""
