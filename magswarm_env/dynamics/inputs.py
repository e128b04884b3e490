"""All that a step depends on, end to end in one vector for each lane, so that it can be differentiated by any of it."""

import math

import numpy as np

from magswarm_env.base.checks import Array, InputError, brief
from magswarm_env.dynamics.dynamics import HoldStart
from magswarm_env.dynamics.packing import Packing
from magswarm_env.dynamics.tensors import Argument, ArrayOrTensor, as_array, is_tensor
from magswarm_env.physics.rigid import DRAWN
from magswarm_env.tasks import Task
from magswarm_env.tasks.disturbances.disturbance import Conditions

_EARTH_FIELD = 5e-5  # [T]


def _parameter_scales(task: Task) -> Conditions:
    """A large change in each, for one body."""
    size = 2 * min(body.coil.reach for body in task.bodies)
    return Conditions(
        mass=task.mass.min(),
        gain=np.ones(3),
        clock=np.array(1 / max(task.carriers)),
        slope=np.full(3, size / task.hold**2),
        field=np.full(3, _EARTH_FIELD),
        torque=np.full(3, task.inertia.max() / task.hold**2),
    )


class Inputs:
    """The packed state, the charge of each body that has a battery, any parameters, and last the action.

    Attributes:
        arguments: Those parts, checked.
        time: (...) [s].
        scales: A large change in each entry.
        state_scales: The same for the state and the charge alone, which is what a step gives.
    """

    def __init__(
        self,
        task: Task,
        packing: Packing,
        nominal: Array,
        motion: list[Argument],
        time: Array,
        charge: ArrayOrTensor,
        parameters: Conditions | None,
        action: Argument,
    ) -> None:
        self._packing = packing
        self._nominal = nominal
        self._full = task.batteries
        self._charged = np.flatnonzero(np.isfinite(self._full))
        self._entries = task.action_size
        self.time = time
        self.arguments = [*motion, self._charge(self._full if charge is None else charge)]
        self.state_scales = np.append(packing.packed_scales, self._full[self._charged])
        scales = [self.state_scales]
        if parameters is not None:
            self.arguments += self._parameters(parameters)
            # Differences are costly, so they are taken only by the parameters that are tensors.
            for given, scale in zip(parameters, _parameter_scales(task), strict=True):
                scales.append(np.tile(scale * is_tensor(given), len(nominal)))
        self.arguments.append(action)
        self.scales = np.concatenate([*scales, np.ones(task.action_size)])

    def _charge(self, charge: ArrayOrTensor) -> Argument:
        charge = charge if is_tensor(charge) else np.asarray(charge)
        if charge.shape[-1:] != self._full.shape:
            raise InputError(f"charge must have shape (..., {len(self._full)}), got {tuple(charge.shape)}")
        argument = Argument.checked("charge", charge[..., self._charged], self._charged.shape)
        if (argument.values < 0).any():
            raise InputError(f"charge must not be negative, got {argument.values.min()}")
        return argument

    def _parameters(self, parameters: Conditions) -> list[Argument]:
        if not isinstance(parameters, Conditions):
            raise InputError(f"parameters must be like those of `nominal()`, got {brief(parameters)}")
        if np.any(np.asarray(as_array(parameters.mass)) <= 0):
            raise InputError("parameters: each mass must be above zero")
        n = len(self._nominal)
        return [Argument.checked(name, given, (n, *DRAWN[name].shape)) for name, given in parameters._asdict().items()]

    def split(self, values: Array, time: Array) -> tuple[HoldStart, Array]:
        """From `values` (lanes, entries), the start of the hold and the action."""
        packed, charge = self.parted(values[:, : len(self.state_scales)])
        drawn = np.tile(self._nominal, (len(values), 1))
        rest = values[:, len(self.state_scales) : -self._entries]
        for name in Conditions._fields if rest.shape[1] else ():
            shape = drawn[name].shape
            own, rest = np.split(rest, [math.prod(shape[1:])], axis=1)
            drawn[name] = own.reshape(shape)
        charge = None if charge is None else np.maximum(charge, 0.0)  # a difference may reach below an empty battery
        return HoldStart(self._packing.records_of_packed(packed), time, drawn, charge), values[:, -self._entries :]

    def joined(self, states: Array, charge: Array | None) -> Array:
        """(lanes, entries) the state and the charge end to end."""
        packed = self._packing.packed(states)
        return packed if charge is None else np.hstack([packed, charge[:, self._charged]])

    def parted(self, joined: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """The packed state, and the charge (..., n) if there are batteries."""
        if not len(self._charged):
            return joined, None
        size = len(self._packing.packed_scales)
        shape = (*joined.shape[:-1], len(self._full))
        charge = joined.new_full(shape, math.inf) if is_tensor(joined) else np.full(shape, math.inf)
        charge[..., self._charged] = joined[..., size:]
        return joined[..., :size], charge
