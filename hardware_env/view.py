"""What an evaluator may see of a rig."""

import numpy as np

from hardware_env.env import HardwareEnv
from hardware_env.virtual.rig import VirtualRig
from magswarm_env.base.checks import Array
from magswarm_env.view import HoldPath, View


class RigView(View):
    """A rig's one lane. Its motion is true if the `virtual` rig behind it is given, and else as measured."""

    def __init__(self, env: HardwareEnv, virtual: VirtualRig | None) -> None:
        super().__init__(env)
        self._plant = env.plant
        self._virtual = virtual

    @property
    def states(self) -> Array:
        """See `View`."""
        return self._virtual._last_hold()[-1:] if self._virtual else super().states

    def errors(self) -> dict[str, float]:
        """The largest of each kind at the last of `states`, under their keys in `info`."""
        path = self.along(np.arange(1), self.states[:, None])
        position, attitude = (float(np.linalg.norm(each, axis=-1).max()) for each in (path.position, path.attitude))
        return {"position_error": position, "attitude_error": attitude}

    def path(self, lanes: Array, parts: int) -> HoldPath:
        """The samples are a virtual rig's own ticks, or else the one measurement, whatever `parts` is."""
        states = self._virtual._last_hold()[None] if self._virtual else self._plant.path[:, 1:]
        return self.along(lanes, states)
