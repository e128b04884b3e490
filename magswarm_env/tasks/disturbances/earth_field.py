"""A steady magnetic field, the same at every body."""

import numpy as np

from magswarm_env.base.arrays import namespace
from magswarm_env.base.quantities import Signed
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup


class EarthField(Disturbance):
    """A field with these `horizontal` and `upward` parts [T], and any heading."""

    horizontal: Signed
    upward: Signed

    def draws(self, task: Setup) -> dict[str, Uniform]:
        return {
            "heading": Uniform(0.0, np.pi, shared=True),
            "horizontal": Uniform(task.disturbance * self.horizontal, 0.0),
            "upward": Uniform(task.disturbance * self.upward, 0.0),
        }

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        xp = namespace(hold.position)
        east = hidden["horizontal"] * xp.cos(hidden["heading"])
        north = hidden["horizontal"] * xp.sin(hidden["heading"])
        return conditions._replace(field=conditions.field + xp.stack([east, north, hidden["upward"]], axis=-1))
