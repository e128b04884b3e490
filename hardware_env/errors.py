"""What can go wrong with a rig. By the time one of these is raised, every board in reach has been told to stop."""


class RigError(OSError):
    """The base of the three below."""


class LinkError(RigError):
    """A board cannot be reached: its port will not open, has hung up or stays silent, or the board has restarted."""


class SafetyStop(RigError):
    """A sensor has failed, or a board has stopped itself. `reset` starts afresh."""


class ResetTimeout(RigError):
    """The coils could not bring the bodies to the start in time."""
