"""A steady magnetic field, the same at every body."""

import numpy as np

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
        east = hidden["horizontal"] * np.cos(hidden["heading"])
        north = hidden["horizontal"] * np.sin(hidden["heading"])
        return conditions._replace(field=conditions.field + np.stack([east, north, hidden["upward"]], axis=-1))
