"""Clocks that disagree, which shifts the bodies' carriers against each other."""

from magswarm_env.base.quantities import NonNegative
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup


class ClockError(Disturbance):
    """Two bodies' clocks differ by up to `spread` [s]."""

    spread: NonNegative

    def draws(self, task: Setup) -> dict[str, Uniform]:
        return {"lead": Uniform(0.0, task.mismatch * self.spread / 2)}

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        return conditions._replace(clock=conditions.clock + hidden["lead"])
