"""A user's parts, whose every answer is checked, since kernels index it without checks."""

from typing import Any, NamedTuple

import numpy as np

from baselines.control.messages import Actuation, Belief, Command, Sensed, Setpoint
from baselines.control.situation import Situation
from magswarm_env import Estimate, Task
from magswarm_env.base.checks import Array, InputError, brief, finite_array
from magswarm_env.physics.rigid import DRAWN, STATE
from magswarm_env.tasks.disturbances.disturbance import Conditions

_METHODS = {"estimator": "estimate", "reference": "setpoint", "law": "command", "allocator": "allocate"}
_PASSED_ON = ("observe", "local", "power", "delivered", "watch", "unknowns")


class OwnPart:
    """It is whichever part the user's `part` is in its `role`, such as "law"."""

    def __init__(self, role: str, part: Any, task: Task) -> None:
        if isinstance(part, type) or not callable(getattr(part, _METHODS[role], None)):
            more = ", a StateSpace, a function" * (role == "law")
            raise InputError(f"{role} must be a name{more} or an object with {_METHODS[role]}(), got {brief(part)}")
        self.part = part
        self._role = role
        self._bodies = len(task.bodies)
        self._entries = task.action_size
        self._size = int(task.edge_slides.sum() + task.turns.sum())
        vars(self).update({name: getattr(part, name) for name in _PASSED_ON if hasattr(part, name)})

    def _answer(self, *arguments: Any) -> tuple[Any, Any]:
        answer = getattr(self.part, _METHODS[self._role])(*arguments)
        if type(answer) is not tuple or len(answer) != 2:
            raise InputError(f"the {self._role} must return its answer and its memory, got {type(answer).__name__}")
        return answer

    def _checked(self, answer: Any, kind: type[NamedTuple], **shapes: tuple[int, ...]) -> Any:
        """`answer`, with each of these fields a finite array of its shape, or None where it may be."""
        if not isinstance(answer, kind):
            raise InputError(f"the {self._role} must give a {kind.__name__}, got {type(answer).__name__}")
        given = {
            name: value
            for name in shapes
            if (value := getattr(answer, name)) is not None or name not in kind._field_defaults
        }
        return answer._replace(
            **{name: finite_array(f"the {self._role}'s {name}", given[name], shapes[name]) for name in given}
        )

    def estimate(self, sensed: Sensed, memory: Any) -> tuple[Belief, Any]:
        answer, memory = self._answer(sensed, memory)
        lanes = len(sensed.fresh)
        belief = self._checked(answer, Belief, disturbance=(lanes, self._size), time=(lanes,))
        shapes = {name: part.shape for name, part in zip(Estimate._fields, sensed.estimate, strict=True)}
        belief = belief._replace(estimate=self._checked(belief.estimate, Estimate, **shapes))
        if belief.parameters is not None:
            belief = belief._replace(parameters=self._parameters(belief.parameters, lanes))
        if not (
            belief.states is None or (belief.states.dtype == STATE and belief.states.shape == (lanes, self._bodies))
        ):
            raise InputError("the estimator's states must be None, or those of a shipped estimator")
        return belief, memory

    def _parameters(self, given: Any, lanes: int) -> Conditions:
        shapes: dict[str, Any] = {name: (..., self._bodies, *DRAWN[name].shape) for name in Conditions._fields}
        checked = self._checked(given, Conditions, **shapes)
        if (checked.mass <= 0).any():
            raise InputError("the estimator's masses must be above zero")
        try:
            return Conditions._make(
                np.broadcast_to(part, (lanes, *shapes[name][1:])) for name, part in checked._asdict().items()
            )
        except ValueError:
            raise InputError(f"the estimator's parameters must be for all lanes, or for each of {lanes}") from None

    def setpoint(self, situation: Situation, memory: Any) -> tuple[Setpoint | None, Any]:
        answer, memory = self._answer(situation, memory)
        shapes = dict.fromkeys(Setpoint._fields, situation.error.shape)
        return None if answer is None else self._checked(answer, Setpoint, **shapes), memory

    def command(self, situation: Situation, memory: Any) -> tuple[Command | Array, Any]:
        answer, memory = self._answer(situation, memory)
        lanes = len(situation.fresh)
        shapes = {"acceleration": (lanes, self._size), "wheels": (lanes, self._bodies, 3), "failed": (lanes,)}
        command = self._checked(answer if isinstance(answer, Command) else Command(answer), Command, **shapes)
        return command._replace(failed=None if command.failed is None else command.failed > 0), memory

    def allocate(self, situation: Situation, command: Command, memory: Any) -> tuple[Actuation, Any]:
        answer, memory = self._answer(situation, command, memory)
        lanes = len(situation.fresh)
        action, delivered = self._checked(
            answer, Actuation, action=(lanes, self._entries), delivered=(lanes, self._size)
        )
        return Actuation(action.astype(np.float32), delivered), memory
