"""The two kinds of error that are scored."""

from enum import StrEnum
from typing import Protocol, TypeVar

from leaderboards.metrics.units import DEGREES, MILLIMETRES, Unit
from magswarm_env import Task

_Part = TypeVar("_Part", covariant=True)


class ByKind(Protocol[_Part]):
    """Anything that has one part for each kind."""

    @property
    def position(self) -> _Part: ...

    @property
    def attitude(self) -> _Part: ...


class Kind(StrEnum):
    """Each edge has a position error [m], and each body an attitude error [rad]."""

    POSITION = "position"
    ATTITUDE = "attitude"

    def of(self, holder: ByKind[_Part]) -> _Part:
        """This kind's part of `holder`."""
        return holder.position if self is Kind.POSITION else holder.attitude

    def tolerance(self, task: Task) -> float:
        return task.position_tolerance if self is Kind.POSITION else task.attitude_tolerance

    def is_free(self, task: Task) -> bool:
        """Whether anything in `task` can have an error of this kind."""
        return any(body.slides if self is Kind.POSITION else body.turns for body in task.bodies)

    def rows(self, task: Task) -> slice:
        """This kind's part of an axis that lists the edges and then the bodies."""
        edges = len(task.edges)
        return slice(0, edges) if self is Kind.POSITION else slice(edges, None)

    @property
    def unit(self) -> Unit:
        return MILLIMETRES if self is Kind.POSITION else DEGREES

    @property
    def axis_label(self) -> str:
        return f"{self} error, {self.unit.symbol.strip()}"


def free_kinds(task: Task) -> list[Kind]:
    """The kinds of error that a task has."""
    return [kind for kind in Kind if kind.is_free(task)]
