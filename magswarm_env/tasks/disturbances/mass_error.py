"""Bodies that do not weigh what the task says."""

from typing import Annotated

from pydantic import Field

from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup


class MassError(Disturbance):
    """A relative error of up to `spread` in each mass."""

    spread: Annotated[float, Field(ge=0, lt=1)]

    def draws(self, task: Setup) -> dict[str, Uniform]:
        return {"ratio": Uniform(1.0, task.mismatch * self.spread)}

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        return conditions._replace(mass=conditions.mass * hidden["ratio"])
