"""A winding that weakens or fails in the middle of an episode."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from magswarm_env.base.checks import Array, InputError
from magswarm_env.base.quantities import NonNegative
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, Hidden, Hold, Uniform
from magswarm_env.tasks.setup import Setup

_Share = Annotated[float, Field(ge=0, le=1)]


def _between(least: float, most: float) -> Uniform:
    return Uniform((least + most) / 2, (most - least) / 2, shared=True)


class WindingFault(Disturbance):
    """From a hidden time on, one hidden winding gives only a hidden share of its dipole. It takes the same power.

    Attributes:
        time: The earliest and the latest [s]. The fault sets in with the first hold that starts at or after its time.
        left: The least and the most that is left of the dipole. (0, 0) is a failure.
        body: Whose winding it is. None is any body.
        axis: Which of its windings: 0, 1 or 2. None is any.
    """

    time: tuple[NonNegative, NonNegative]
    left: tuple[_Share, _Share]
    body: Annotated[int, Field(ge=0)] | None = None
    axis: Annotated[int, Field(ge=0, le=2)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, (least, most) in (("time", self.time), ("left", self.left)):
            if least > most:
                raise ValueError(f"{name} is the least and then the most, got {least:g} and {most:g}")
        return self

    def _candidates(self, task: Setup) -> Array:
        """(windings, body|axis)."""
        wound = np.argwhere(np.arange(3) < np.array([[body.coil.axes] for body in task.bodies]))
        for column, chosen in enumerate((self.body, self.axis)):
            wound = wound if chosen is None else wound[wound[:, column] == chosen]
        return wound

    def draws(self, task: Setup) -> dict[str, Uniform]:
        winding = _between(0, len(self._candidates(task)))
        return {"time": _between(*self.time), "left": _between(*self.left), "winding": winding}

    def act(self, hold: Hold, hidden: Hidden, conditions: Conditions) -> Conditions:
        candidates = self._candidates(hold.task)
        body, axis = candidates[hidden["winding"][:, 0].astype(int).clip(0, len(candidates) - 1)].T
        gain = np.array(conditions.gain)
        gain[np.arange(len(gain)), body, axis] *= np.where(hold.time >= hidden["time"][:, 0], hidden["left"][:, 0], 1.0)
        return conditions._replace(gain=gain)

    def check(self, task: Setup) -> None:
        if not len(self._candidates(task)):
            raise InputError(f"winding_fault: this task has no winding with body {self.body} and axis {self.axis}")
