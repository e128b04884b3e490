"""Make each single hold give the commanded acceleration, and not only the mean over many."""

import math
from typing import Any

import numpy as np

from baselines.control.allocators.edges import scale_to_peaks
from baselines.control.messages import Actuation, Command
from baselines.control.parts import Allocator
from baselines.control.situation import Situation

_LEAST_OVERLAP = 0.1  # a mix of waves that a hold shows less of than this is not made up for in full


class ExactHolds:
    """See `Allocator`. It wraps one that reckons with the waves' long-run means.

    Within one hold the waves overlap by a matrix O, in place of the identity. Mixing every body's waves by `O^-½` makes
    each product over the hold what it would have been in the long run.
    """

    def __init__(self, allocator: Allocator) -> None:
        self._allocator = allocator
        self.local = getattr(allocator, "local", False)

    def allocate(self, situation: Situation, command: Command, memory: Any) -> tuple[Actuation, Any]:
        (action, delivered), memory = self._allocator.allocate(situation, command, memory)
        task = situation.model.task
        overlaps = situation.model.dynamics.overlaps(situation.sensed.phase, ahead=task.delay)
        if overlaps is None:
            return Actuation(action, delivered), memory
        values, vectors = np.linalg.eigh(overlaps)
        mixing = vectors / np.sqrt(values.clip(_LEAST_OVERLAP))[:, None] @ vectors.mT
        n, carriers, _, axes = task.action_shape
        waves = action[:, : math.prod(task.action_shape)].reshape(-1, n, 2 * carriers, axes)
        action = action.copy()
        share = scale_to_peaks((mixing[:, None] @ waves).reshape(-1, *task.action_shape), action)
        return Actuation(action, share[:, None] * (command.acceleration if delivered is None else delivered)), memory
