"""The kinds of extra sensor. Each is a `Sensor` in a file of its own."""

from magswarm_env.tasks.kinds import Kinds
from magswarm_env.tasks.sensors.frozen_range import FrozenRange
from magswarm_env.tasks.sensors.sensor import Sensor

# Users store these names in task files and results, and a kind's random numbers are keyed by its name.
SENSOR_KINDS = Kinds("sensor", Sensor, {"frozen_range": FrozenRange})
