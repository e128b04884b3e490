"""The four parts of a controller.

Each works on a batch of lanes and keeps nothing between calls. Its `memory` is whatever it returned last, or None in
the first call. It must forget the memory of the lanes that are `fresh`, and change none of its arguments.
"""

from typing import Any, Protocol

from baselines.control.messages import Actuation, Belief, Command, Sensed, Setpoint
from baselines.control.situation import Situation
from magswarm_env.base.checks import Array


class Estimator(Protocol):
    """From readings to errors, rates, disturbances and parameters.

    With the attribute `observe = "estimates"` it says that it has no use for `sensed.readings`.
    """

    def estimate(self, sensed: Sensed, memory: Any, /) -> tuple[Belief, Any]:
        """What it believes, and its next memory."""


class Reference(Protocol):
    """Where the bodies should be now, on their way to the task's target."""

    def setpoint(self, situation: Situation, memory: Any, /) -> tuple[Setpoint | None, Any]:
        """None stands for the target itself. The errors of this `situation` are from the target."""


class Law(Protocol):
    """From errors to accelerations.

    Against windup it may also have `delivered(situation, command, acceleration, memory)`. That is told what the
    allocator made of the command, and returns the memory to keep.
    """

    def command(self, situation: Situation, memory: Any, /) -> tuple[Command | Array, Any]:
        """The errors of this `situation` are from the reference's setpoint."""


class Allocator(Protocol):
    """From accelerations to the coils' amplitudes and the wheels' torques."""

    def allocate(self, situation: Situation, command: Command, memory: Any, /) -> tuple[Actuation, Any]:
        """The action, what it delivers, and the next memory."""
