"""A range sensor of which one axis freezes in the middle of an episode."""

from magswarm_env.base.arrays import namespace
from magswarm_env.base.checks import Array
from magswarm_env.tasks.disturbances.disturbance import Hidden
from magswarm_env.tasks.disturbances.fault import Fault, Index
from magswarm_env.tasks.sensors.sensor import Measurement, Scene, Sensor
from magswarm_env.tasks.setup import Setup


class FrozenRange(Fault, Sensor):
    """From a hidden time on, one hidden axis of one edge's range repeats its last reading, and says nothing of it.

    Attributes:
        edge: Whose range it is. None is any edge.
    """

    edge: Index | None = None

    def _parts(self, task: Setup) -> tuple[str, Array, int | None]:
        return "range", task.edge_slides, self.edge

    def read(self, scene: Scene, hidden: Hidden, measured: Measurement) -> Measurement:
        frozen = self.broken(scene.task, scene.time - scene.task.hold, hidden)
        return measured._replace(ranges=namespace(frozen).where(frozen, scene.last.ranges, measured.ranges))
