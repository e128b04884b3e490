"""What the faults have in common: one of several parts breaks, at a hidden time."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from magswarm_env.base.arrays import clip, like, namespace
from magswarm_env.base.checks import Array, Frozen, InputError
from magswarm_env.base.quantities import NonNegative
from magswarm_env.tasks.disturbances.disturbance import Hidden, Uniform, between
from magswarm_env.tasks.setup import Setup

Share = Annotated[float, Field(ge=0, le=1)]
Index = Annotated[int, Field(ge=0)]
_ALWAYS = (0.0, 1.0)


class Fault(Frozen):
    """Attributes:
    time: The earliest and the latest [s]. The fault sets in with the first hold that starts at or after its time.
    axis: 0, 1 or 2. None is any.
    lot: Each episode draws one number from 0 to 1 for all of its faults, and has this one if that is in this range.
        So faults with (0, 0.5) and (0.5, 1) never come together, and one of them always does.
    """

    time: tuple[NonNegative, NonNegative]
    axis: Annotated[int, Field(ge=0, le=2)] | None = None
    lot: tuple[Share, Share] = _ALWAYS

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, value in self:
            if isinstance(value, tuple) and value[0] > value[1]:
                raise ValueError(f"{name} is the least and then the most, got {value[0]:g} and {value[1]:g}")
        return self

    @abstractmethod
    def _parts(self, task: Setup) -> "tuple[str, Array, int | None]":
        """What breaks, such as "winding"; booleans (owners, 3) for those that there are; and the one owner, if set."""

    def candidates(self, task: Setup) -> Array:
        """(parts, owner|axis) of which each episode draws one."""
        _, present, owner = self._parts(task)
        found = np.argwhere(present)
        for column, chosen in enumerate((owner, self.axis)):
            found = found if chosen is None else found[found[:, column] == chosen]
        return found

    def draws(self, task: Setup) -> dict[str, Uniform]:
        lot = {"lot": between(*_ALWAYS)._replace(common=True)} if self.lot != _ALWAYS else {}
        return {"time": between(*self.time), self._parts(task)[0]: between(0, len(self.candidates(task)))} | lot

    def broken(self, task: Setup, time: Array, hidden: Hidden) -> Array:
        """(lanes, owners, 3) whether each part is broken in the hold that starts at `time` (lanes,)."""
        name, present, _ = self._parts(task)
        candidates = self.candidates(task)
        numbers = np.full(present.shape, -1.0)
        numbers[*candidates.T] = np.arange(len(candidates))
        drawn = namespace(time).floor(clip(hidden[name][:, :1, None], 0.0, len(candidates) - 1.0))
        due = time >= hidden["time"][:, 0]
        if self.lot != _ALWAYS:
            due = due & (self.lot[0] <= hidden["lot"][:, 0]) & (hidden["lot"][:, 0] < self.lot[1])
        return (like(numbers, drawn) == drawn) & due[:, None, None]

    def check(self, task: Setup) -> None:
        if not len(self.candidates(task)):
            chosen = [f"{name} {value}" for name, value in reversed(list(self)) if isinstance(value, int)]
            where = f" with {' and '.join(chosen)}" if chosen else ""
            raise InputError(f"this task has no {self._parts(task)[0]}{where} that could break")
