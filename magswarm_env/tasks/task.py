"""A task: frozen data in SI units, with the checks that make it a sound problem."""

import functools
import hashlib
import json
import operator
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import Field, ValidationError, ValidationInfo, model_validator

from magswarm_env.base.checks import Array, Frozen, InputError, one_line
from magswarm_env.tasks.corners import corners
from magswarm_env.tasks.disturbances import DISTURBANCE_KINDS, of_scenario
from magswarm_env.tasks.disturbances.disturbance import Conditions, Disturbance, extremes
from magswarm_env.tasks.disturbances.fault import Fault
from magswarm_env.tasks.disturbances.true_orbit import TrueOrbit
from magswarm_env.tasks.kinds import STORED, Kinds, MissingKind
from magswarm_env.tasks.limits import check_cost, check_escape, check_motion, check_normalisation
from magswarm_env.tasks.sensors import SENSOR_KINDS
from magswarm_env.tasks.sensors.sensor import Sensor
from magswarm_env.tasks.setup import MOST_BODIES as MOST_BODIES
from magswarm_env.tasks.setup import Setup
from magswarm_env.tasks.soundness import check_drive, check_graph, check_space
from magswarm_env.tasks.starts import START_KINDS
from magswarm_env.tasks.starts.start import Start
from magswarm_env.tasks.targets import TARGET_KINDS
from magswarm_env.tasks.targets.checks import check_path, check_target
from magswarm_env.tasks.targets.free_orbit import FreeOrbit
from magswarm_env.tasks.targets.motion import TargetMotion
from magswarm_env.tasks.targets.still import Still

OPTIONS = ("fidelity", "field", "coupling", "noise", "disturbance", "mismatch", "delay", "message_loss")
KINDS = (TARGET_KINDS, DISTURBANCE_KINDS, START_KINDS, SENSOR_KINDS)

# The context in which a draw is validated. Its limits were checked once and for all, at the corners of its ranges.
_DRAW = {"draw": True}

_Part = TypeVar("_Part")
_Kind = TypeVar("_Kind", bound=type[Frozen])
_Several = Annotated[tuple[_Part, ...], Field(max_length=100, fail_fast=True)]


def register_kind(kind: _Kind) -> _Kind:
    """Let tasks and task files hold a `TargetMotion`, `Disturbance`, `Start` or `Sensor` of your own.

    Its name in a file is its class variable `kind`, or else its own name in snake case. It can decorate the class.
    """
    for kinds in KINDS:
        if isinstance(kind, type) and issubclass(kind, kinds.base):
            kinds.add(kind)
            return kind
    raise InputError(f"register_kind takes a subclass of TargetMotion, Disturbance, Start or Sensor, got {kind!r}")


class Task(Setup):
    """A control problem. This is all that a policy may know beforehand. `Setup` describes its other attributes.

    Attributes:
        target_motion: How the targets move from the bodies' `target`. None is standing still, or in orbit coasting.
        disturbances: What acts in each hold besides the `scenario`, in this order.
        starts: What changes each episode's start once the bodies' own have been drawn, in this order.
        extra_sensors: What changes or adds to each hold's readings once the `sensors` have read, in this order.
    """

    target_motion: Annotated[TargetMotion, TARGET_KINDS] | None = None
    disturbances: _Several[Annotated[Disturbance, DISTURBANCE_KINDS]] = ()
    starts: _Several[Annotated[Start, START_KINDS]] = ()
    extra_sensors: _Several[Annotated[Sensor, SENSOR_KINDS]] = ()

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        check_drive(self)
        check_graph(self)
        check_space(self, self.true_orbit is not None)
        if info.context == _DRAW or self.missing:
            return self
        check_cost(self)
        check_escape(self)
        self._check_kinds()
        check_motion(self, self, self.extremes() if self.disturbances else None)
        if self.normalisation:
            check_normalisation(self, self.normalisation, self.target_motion is not None)
        for values, name in corners(self.randomised).items():
            self._check_corner(values, name)
        if info.context != STORED:  # earlier releases looked at a path only now and then, and their records open
            self.check_paths()
        return self

    def _check_kinds(self) -> None:
        if sum(isinstance(each, TrueOrbit) for each in self.disturbances) > 1:
            raise InputError("a task may have only one true orbit")
        if self.target_motion:
            check_target(self, self.target_motion)
        parts: tuple[Disturbance | Start | Sensor, ...] = (*self.disturbances, *self.starts, *self.extra_sensors)
        for part in parts:
            part.check(self)

    def check_paths(self) -> None:
        """Raise if moving targets ever overlap or leave the track, with the hulls of any draw from the ranges."""
        plain = {name: Task.model_fields[name].default for name in OPTIONS}  # none moves a target, so it is seen once
        check_path(self.model_copy(update=plain), self.resolved_target_motion)
        for values, name in corners(self.randomised).items():
            try:
                check_path(self.drawn(values).model_copy(update=plain), self.resolved_target_motion)
            except InputError as error:
                raise InputError(f"with {name}: {error}") from None

    def _check_corner(self, values: Iterable[float], name: str) -> None:
        try:
            corner = self.drawn(values)
        except ValidationError as error:
            raise InputError(f"with {name}: {one_line(error)}") from None
        try:
            check_cost(corner)
            check_motion(corner, self, corner.extremes() if self.disturbances else None)
        except InputError as error:
            raise InputError(f"with {name}: {error}") from None

    def drawn(self, values: Iterable[float]) -> "Task":
        """The plain task in which the `randomised` parameters have these values."""
        fields: Any = self.model_dump(mode="json", include={"sensors", "scenario", "noise", "disturbance", "mismatch"})
        # Only the bodies that have a range are built anew.
        changed = {int(each.key.split(".")[1]) for each in self.randomised if each.key.startswith("bodies.")}
        fields["bodies"] = [b.model_dump(mode="json") if i in changed else b for i, b in enumerate(self.bodies)]
        for each, value in zip(self.randomised, values, strict=True):
            *path, last = (int(part) if part.isdecimal() else part for part in each.key.split("."))
            try:
                holder = functools.reduce(operator.getitem, path, fields)
                if not isinstance(holder[last], float):
                    raise TypeError
            except (LookupError, TypeError):
                raise InputError(f"the range {each.key} does not name one number of this task") from None
            holder[last] = float(value)
        return Task.model_validate(dict(self) | fields | {"randomised": ()}, context=_DRAW)

    def extremes(self) -> Conditions:
        """Four lanes of nominal bodies on their first targets, under the extremes of the `disturbances` alone."""
        return extremes(self, self.disturbances, self.target_velocity)

    @property
    def fingerprint(self) -> str:
        """A hash of all that affects behaviour. Fields at their defaults stay out, so new ones keep it."""
        fields = self.model_dump(mode="json", exclude_defaults=True, exclude={"summary"})
        return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]

    @property
    def target_velocity(self) -> Array:
        """(n, 3) at time zero [m/s]."""
        origin = self.target_origin
        return self.target_motion.at(origin, np.zeros(())).velocity if self.target_motion else origin.velocity

    @property
    def resolved_target_motion(self) -> TargetMotion:
        """`target_motion`, or the kind that None stands for."""
        return self.target_motion or (FreeOrbit() if self.orbit else Still())

    @property
    def is_still(self) -> bool:
        """Whether the targets stay where they are, with no orbit to carry the bodies."""
        return not (self.target_motion or self.orbit)

    @property
    def faults(self) -> tuple[Fault, ...]:
        """Those of its disturbances and extra sensors by which a part breaks."""
        return tuple(each for each in (*self.disturbances, *self.extra_sensors) if isinstance(each, Fault))

    @property
    def true_orbit(self) -> TrueOrbit | None:
        """The one among its `disturbances`, if there is one."""
        return next((each for each in self.disturbances if isinstance(each, TrueOrbit)), None)

    @property
    def all_disturbances(self) -> tuple[Disturbance, ...]:
        """The five that its `scenario` stands for, and then its `disturbances`."""
        return *of_scenario(self.scenario), *self.disturbances

    def _kinds(self) -> Iterator[tuple[Kinds, Frozen]]:
        motions = [self.target_motion] if self.target_motion else []
        for kinds, parts in zip(KINDS, (motions, self.disturbances, self.starts, self.extra_sensors), strict=True):
            yield from ((kinds, part) for part in parts)

    @property
    def kind_names(self) -> tuple[str, ...]:
        """Of its parts that come in kinds, such as "disturbance slope"."""
        return tuple(f"{kinds.noun} {kinds.name(part)}" for kinds, part in self._kinds())

    @property
    def extensions(self) -> tuple[str, ...]:
        """Its parts that come in kinds, in words such as "the disturbance 'slope'".

        What has its own model of a task, as a bound has, must refuse one with any that it does not know.
        """
        return tuple(f"the {kinds.noun} {kinds.name(part)!r}" for kinds, part in self._kinds())

    @property
    def missing(self) -> tuple[str, ...]:
        """Those `extensions` of a record's task whose plug-ins are not loaded. With any, it cannot be run."""
        parts = (part for _, part in self._kinds())
        return tuple(words for words, part in zip(self.extensions, parts, strict=True) if isinstance(part, MissingKind))
