"""A steady push on each body, such as a track's tilt gives."""

from magswarm_env.base.quantities import NonNegative
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup


class Slope(Disturbance):
    """An acceleration of up to `spread` either way on each free axis [N/kg]."""

    spread: NonNegative

    def draws(self, task: Setup) -> dict[str, Uniform]:
        return {"slope": Uniform(0.0, task.slides * task.disturbance * self.spread, shape=(3,))}

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        return conditions._replace(slope=conditions.slope + hidden["slope"])
