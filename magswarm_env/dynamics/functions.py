"""A model's methods as functions of one vector for each lane, so that they can be differentiated by any of it."""

import math

import numpy as np

from magswarm_env.base.arrays import AnyArray, as_records, clip, is_tensor, join, like, placed
from magswarm_env.base.checks import Array, InputError, brief
from magswarm_env.dynamics.dynamics import Dynamics, HoldStart
from magswarm_env.dynamics.packing import Packing
from magswarm_env.dynamics.tensors import Argument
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
        clock=np.array(1 / (max(task.carriers) or 1.0)),
        slope=np.full(3, size / task.hold**2),
        field=np.full(3, _EARTH_FIELD),
        torque=np.full(3, task.inertia.max() / task.hold**2),
    )


class HoldFunctions:
    """Their `values` are the packed state, the charge of each body that has a battery, any parameters, and the action.

    Attributes:
        state_scales: A large change in each entry of the state and the charge, which is what a step gives.
    """

    def __init__(self, task: Task, packing: Packing, dynamics: Dynamics) -> None:
        self._task = task
        self._packing = packing
        self._dynamics = dynamics
        self._full = task.batteries
        self._charged = np.flatnonzero(np.isfinite(self._full))
        self.state_scales = np.append(packing.packed_scales, self._full[self._charged])

    def arguments(self, charge: AnyArray, parameters: Conditions | None, action: AnyArray) -> list[Argument]:
        """Those that follow the packed state, checked."""
        hidden = [] if parameters is None else self._parameters(parameters)
        action = Argument.checked("action", action, (self._task.action_size,))
        return [self._charge(self._full if charge is None else charge), *hidden, action]

    def scales(self, parameters: Conditions | None) -> Array:
        """A large change in each value. Differences are costly, so it is zero for a parameter that is no tensor."""
        hidden = zip(parameters or (), _parameter_scales(self._task), strict=False)
        of_parameters = [np.tile(scale * is_tensor(given), len(self._full)) for given, scale in hidden]
        return np.concatenate([self.state_scales, *of_parameters, np.ones(self._task.action_size)])

    def _charge(self, charge: AnyArray) -> Argument:
        charge = charge if hasattr(charge, "shape") else np.asarray(charge)
        if charge.shape[-1:] != self._full.shape:
            raise InputError(f"charge must have shape (..., {len(self._full)}), got {tuple(charge.shape)}")
        argument = Argument.checked("charge", charge[..., self._charged], self._charged.shape)
        if argument.values is not None and (argument.values < 0).any():
            raise InputError(f"charge must not be negative, got {argument.values.min()}")
        return argument

    def _parameters(self, parameters: Conditions) -> list[Argument]:
        if not isinstance(parameters, Conditions):
            raise InputError(f"parameters must be like those of `nominal()`, got {brief(parameters)}")
        shapes = {name: (len(self._full), *DRAWN[name].shape) for name in Conditions._fields}
        arguments = [Argument.checked(name, given, shapes[name]) for name, given in parameters._asdict().items()]
        if (mass := arguments[0].values) is not None and (mass <= 0).any():
            raise InputError("parameters: each mass must be above zero")
        return arguments

    def split(self, values: AnyArray, time: AnyArray) -> tuple[HoldStart, AnyArray]:
        """From `values` (lanes, entries), the start of the hold and the action."""
        first, entries = len(self.state_scales), self._task.action_size
        packed, charge = self.parted(values[:, :first])
        drawn = {}
        for name in Conditions._fields:
            nominal = self._dynamics.nominal[name]
            if first < values.shape[1] - entries:
                drawn[name] = values[:, first : first + nominal.size].reshape(len(values), *nominal.shape)
                first += nominal.size
            else:
                drawn[name] = like(np.broadcast_to(nominal, (len(values), *nominal.shape)), values)
        charge = None if charge is None else clip(charge, 0.0)  # a difference may reach below an empty battery
        start = HoldStart(self._packing.records_of_packed(packed), time, as_records(DRAWN, drawn), charge)
        return start, values[:, -entries:]

    def parted(self, joined: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The packed state, and the charge (..., n) if there are batteries."""
        if not len(self._charged):
            return joined, None
        size = len(self._packing.packed_scales)
        unlimited = like(np.where(np.isfinite(self._full), 0.0, math.inf), joined)
        return joined[..., :size], placed(joined[..., size:], self._charged, len(self._full)) + unlimited

    def step(self, values: AnyArray, time: AnyArray) -> AnyArray:
        """The packed state and the charge after the hold."""
        states, charge = self._dynamics.step(*self.split(values, time))
        packed = self._packing.packed(states)
        return packed if charge is None else join([packed, charge[:, self._charged]])

    def step_of_vector(self, values: AnyArray, time: AnyArray) -> AnyArray:
        """The same, with the state's vector for its packed form, and without the charge that is left."""
        packing = self._packing
        size = len(packing.scales)
        after = self.step(join([packing.packed_of_vector(values[:, :size]), values[:, size:]]), time)
        return packing.vector_of_packed(after[:, : len(packing.packed_scales)])

    def wrench(self, values: AnyArray, time: AnyArray, still: bool = False) -> AnyArray:
        return self._dynamics.wrench(*self.split(values, time), still).reshape(len(values), 6 * len(self._full))

    def still_wrench(self, values: AnyArray, time: AnyArray) -> AnyArray:
        return self.wrench(values, time, still=True)

    def is_accurate(self, values: AnyArray, time: AnyArray) -> AnyArray:
        return self._dynamics.is_accurate(*self.split(values, time))[:, None]

    def touching(self, packed: AnyArray, time: AnyArray) -> AnyArray:
        return self._dynamics.touching(self._packing.records_of_packed(packed))[:, None]

    def to_vector(self, packed: AnyArray, time: AnyArray) -> AnyArray:
        return self._packing.vector_of_packed(packed)

    def from_vector(self, vector: AnyArray, time: AnyArray) -> AnyArray:
        return self._packing.packed_of_vector(vector)

    def decode(self, action: AnyArray, time: AnyArray) -> AnyArray:
        """All amplitudes and then all wheels, end to end."""
        return self.drives(self._dynamics.amplitudes(action))

    def drives(self, slots: AnyArray) -> AnyArray:
        """As `decode` gives them, from (lanes, n, slots, 2, 3)."""
        lanes, n, *_ = slots.shape
        carriers = len(self._task.carriers)
        wheels = slots[:, :, carriers:, 0].sum(axis=2)  # of one slot, or of none
        return join([slots[:, :, :carriers].reshape(lanes, n * carriers * 6), wheels.reshape(lanes, 3 * n)])

    def encode(self, drives: AnyArray, time: AnyArray) -> AnyArray:
        """The reverse of `decode`, with no limits."""
        actions = self._dynamics.actions
        size = math.prod(actions.shape)
        places = self.drives(np.arange(size).reshape(1, *actions.shape))[0]
        places = places[: None if self._task.wheel_limits.any() else size]
        return actions.action(placed(drives[:, : len(places)], places, size).reshape(len(drives), *actions.shape))
