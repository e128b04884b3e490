"""The kinds of target. Each is a `TargetMotion` in a file of its own."""

from magswarm_env.tasks.kinds import Kinds
from magswarm_env.tasks.targets.free_orbit import FreeOrbit
from magswarm_env.tasks.targets.motion import TargetMotion
from magswarm_env.tasks.targets.spin import Spin
from magswarm_env.tasks.targets.still import Still
from magswarm_env.tasks.targets.waypoints import Waypoints

# Users store these names in task files and results.
TARGETS: dict[str, type[TargetMotion]] = {
    "still": Still,
    "free_orbit": FreeOrbit,
    "spin": Spin,
    "waypoints": Waypoints,
}
TARGET_KINDS = Kinds("target", TargetMotion, TARGETS)
