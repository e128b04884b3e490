"""A task's nominal dynamics, for designing controllers: docs/model.md is its guide."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.plant import observed_rates
from magswarm_env.model_derivatives import LaneFunction, jacobian
from magswarm_env.model_torch import Argument, ArrayOrTensor, Lanes, as_array, evaluate, is_tensor
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI, rotation_array
from magswarm_env.simulator.coordinates import FIELDS, Coordinates
from magswarm_env.simulator.nominal import Nominal
from magswarm_env.simulator.state import State
from magswarm_env.tasks import Task, get_task

_HELD = 1e-5  # how far, in SI, a state may be from what a clamp, a track or a bearing allows
_SAME_PHASE = 1e-6  # [rad] as well as an observation's 32 bits tell it
_MOST_HOLDS = 2**52  # that a float counts


class Model:
    """The simulator's own kernels as functions of a `State` and an action, with nothing hidden and no noise.

    Batch axes of all arguments broadcast. If any argument holds a torch tensor, so does the result, in double precision
    and with first derivatives; `linearise`, `touching`, `target` and `estimate` always give NumPy's arrays.

    The action is the one that the coils get during the hold, so a task's `delay` is the caller's to add. Masses, gains
    and clocks are the nominal ones, and there is no Earth's field, nor any slope but a body's own known `slope`. One of
    the task's `disturbances` acts if none of its draws has a spread, or if their middles are typical, as a true orbit's
    are. States are absolute, so a moving target changes only `target` and `estimate`.

    Args:
        task: A `Task`, the id of a shipped one, or a task file.
        **options: As for `get_task`.

    Attributes:
        task: With the options applied.
        state_names: The free coordinates, such as "position[1].x", in the order of `to_vector` and `linearise`.
        left_out: The kinds of the task's `disturbances` that do not act, since they draw something hidden.
    """

    def __init__(self, task: str | Task, **options: Any) -> None:
        self.task = get_task(task, **options)
        self._nominal = Nominal(self.task)
        self._coordinates = Coordinates(self.task)
        self._layout = ObservationLayout(self.task)
        self._action_scales = np.ones(self.task.action_size)
        self.state_names = self._coordinates.names
        self.left_out = self._nominal.left_out

    def step(self, state: State, action: ArrayOrTensor) -> State:
        """The state after one hold of `action` (..., entries). Bodies that touch stop, as they do in the env."""
        arguments, time = self._checked(state)
        scales = self._coordinates.packed_scales
        function = LaneFunction(self._step_packed, np.append(scales, self._action_scales), scales)
        after = evaluate(function, [*arguments, self._action(action)], time)
        holds, rest = self._nominal.clock(time)
        return self._state(after, (holds + 1) * self.task.hold + rest)

    def linearise(self, state: State, action: ArrayOrTensor) -> tuple[Array, Array]:
        """The derivatives of `step`, in SI and in the coordinates of `state_names`. It refuses bodies that touch.

        Returns:
            A (..., coordinates, coordinates) by the state, and B (..., coordinates, entries) by the action.
        """
        arguments, time = self._checked(state, apart=True)
        lanes = Lanes.of([*arguments, self._action(action)], time)
        packed, actions = self._split(lanes.inputs)
        inputs = np.hstack([self._coordinates.vector_of_packed(packed), actions])
        scales = self._coordinates.scales
        function = LaneFunction(self._step_vector, np.append(scales, self._action_scales), scales)
        both = jacobian(function, inputs, lanes.time).reshape(*lanes.batch, len(scales), inputs.shape[1])
        return both[..., : len(scales)].copy(), both[..., len(scales) :].copy()

    def wrench(self, state: State, action: ArrayOrTensor, *, still: bool = False) -> ArrayOrTensor:
        """(..., n, 6) each body's magnetic force [N] and torque about its centre [N·m]: the hold's mean, world frame.

        It includes what a clamp, a track or a bearing takes up, and neither the wheels' torque nor what steady dipoles
        do. It refuses bodies that touch. With `still`, the bodies are held where they are, which is far quicker and
        quadratic in the amplitudes.
        """
        arguments, time = self._checked(state, apart=True)
        n = len(self.task.bodies)
        size = 2 * min(body.coil.reach for body in self.task.bodies)
        torque = MU0_OVER_4PI * max(body.coil.peak_dipole.max() for body in self.task.bodies) ** 2 / size**3
        function = LaneFunction(
            call=functools.partial(self._wrench_packed, still=still),
            input_scales=np.append(self._coordinates.packed_scales, self._action_scales),
            output_scales=np.tile(np.repeat([torque / size, torque], 3), n),
        )
        wrench = evaluate(function, [*arguments, self._action(action)], time)
        return wrench.reshape(*wrench.shape[:-1], n, 6)

    def touching(self, state: State) -> Array:
        """(...) whether two bodies touch, which ends an episode as a collision."""
        lanes = Lanes.of(*self._checked(state))
        return self._nominal.touching(self._records(lanes.inputs)).reshape(lanes.batch)

    def encode(self, amplitudes: ArrayOrTensor, wheels: ArrayOrTensor = None) -> ArrayOrTensor:
        """(..., entries) the action that asks for these. What exceeds a limit is left to be scaled back by the step.

        The entries of any steady dipoles, which come last, are zero.

        Args:
            amplitudes: (..., n, carriers, sin|cos, 3) in the body frames [A·m²], zero for a winding that is missing.
            wheels: (..., n, 3) the wheels' torque in the body frames [N·m], zero for a body that has none.
        """
        n, carriers, _, _ = self.task.action_shape
        arguments = [
            Argument.checked("amplitudes", amplitudes, (n, carriers, 2, 3)),
            Argument.checked("wheels", np.zeros((n, 3)) if wheels is None else wheels, (n, 3)),
        ]
        units = self._drive_units
        for name, argument, present in zip(("winding", "wheel"), arguments, self._drives(units > 0), strict=True):
            for index in np.argwhere((argument.values != 0) & ~present):
                body = index[-len(argument.shape)]
                raise InputError(f"body {body} has no {name} on {'xyz'[index[-1]]}, so its entry must be zero")
        return evaluate(LaneFunction(self._encode, units, self._action_scales), arguments, np.zeros(()))

    def decode(self, action: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """The `amplitudes` and `wheels`, as for `encode`, that the bodies get of `action` once it is within limits."""
        function = LaneFunction(self._decode, self._action_scales, self._drive_units)
        return self._drives(evaluate(function, [self._action(action)], np.zeros(())))

    def to_vector(self, state: State) -> ArrayOrTensor:
        """(..., coordinates) in the order of `state_names`."""
        coordinates = self._coordinates
        function = LaneFunction(
            lambda packed, _: coordinates.vector_of_packed(packed), coordinates.packed_scales, coordinates.scales
        )
        return evaluate(function, *self._checked(state))

    def from_vector(self, vector: ArrayOrTensor, time: ArrayLike = 0.0) -> State:
        """The state with these coordinates (..., coordinates) at `time` [s]. What is held is where the task puts it."""
        coordinates = self._coordinates
        function = LaneFunction(
            lambda free, _: coordinates.packed(coordinates.records(free)), coordinates.scales, coordinates.packed_scales
        )
        time = self._time(time)
        return self._state(
            evaluate(function, [Argument.checked("vector", vector, (len(self.state_names),))], time), time
        )

    def target(self, time: ArrayLike = 0.0) -> State:
        """Every body on its target at `time` (...) [s], with its wheels at rest."""
        time = self._time(time)
        targets = self.task.resolved_target_motion.at(self.task.target_origin, time)
        zero = np.zeros(3)
        return self.from_vector(self._coordinates.vector(targets.position, targets.velocity, zero, zero, zero), time)

    def estimate(self, observation: ArrayLike, time: ArrayLike | None = None) -> State:
        """The state that the estimates in one observation, or a batch, stand for.

        Edges tell only how bodies lie to each other, so along an axis on which none is held, their mean is put on the
        mean of their targets. Without `time` [s], it is the first in an episode that gives the observed phases.
        """
        task = self.task
        observation = self._layout.select(as_array(observation))
        seen = self._layout.decode(observation)
        time = self._observed_time(observation, seen.carrier_phase) if time is None else self._time(time)
        targets = task.resolved_target_motion.at(task.target_origin, time)
        position = targets.position + np.einsum("aie,...ea->...ia", self._edges_to_bodies, seen.position_error)
        velocity = targets.velocity + np.einsum("aie,...ea->...ia", self._edges_to_bodies, seen.velocity)
        turning = seen.attitude_error, seen.angular_velocity, seen.wheel_momentum
        return self.from_vector(self._coordinates.vector(position, velocity, *turning), time)

    @functools.cached_property
    def _edges_to_bodies(self) -> Array:
        """(3, n, edges) for each axis, the least displacements of the bodies that best give those of the edges."""
        return np.linalg.pinv(self.task.incidence.T * self.task.slides.T[:, None, :])

    def _observed_time(self, observation: Array, phases: Array) -> Array:
        task = self.task
        if task.target_motion:
            return self._layout._time(observation[..., -1])
        times = np.arange(task.steps + 1) * task.hold
        turned = np.exp(-1j * np.outer(times, observed_rates(task)))
        different, which = np.unique(phases.reshape(-1, phases.shape[-1]), axis=0, return_inverse=True)
        found = []
        for phase in different:
            fitting = times[np.abs(np.exp(1j * phase) * turned - 1).max(axis=1) < _SAME_PHASE]
            if not len(fitting):
                raise InputError("no hold within the horizon has this observation's phases: give its time")
            if len(fitting) > 1 and self._nominal.disturbed:
                raise InputError("the task's disturbances may depend on the time, which is not observed: give it")
            found.append(fitting[0])
        return np.array(found)[which].reshape(phases.shape[:-1])

    def _time(self, given: ArrayLike) -> Array:
        time = finite_array("time", np.asarray(as_array(given))[..., None], (..., 1))[..., 0]
        if np.any(time < 0) or np.any(time > _MOST_HOLDS * self.task.hold):
            raise InputError(f"time must be from 0 to {_MOST_HOLDS * self.task.hold:.3g} s, got {time}")
        return time

    def _action(self, action: ArrayOrTensor) -> Argument:
        return Argument.checked("action", action, (self.task.action_size,))

    def _checked(self, state: State, apart: bool = False) -> tuple[Sequence[Argument], Array]:
        """Its arrays and its time. It must keep to what holds the bodies, and if `apart`, no two may touch."""
        if not isinstance(state, State):
            kind = "a tensor" if is_tensor(state) else type(state).__name__
            raise InputError(f"state must be a State, got {kind}: `from_vector`, `target` and `estimate` make one")
        n = len(self.task.bodies)
        arguments = {name: Argument.checked(name, getattr(state, name), (n, *own)) for name, own in FIELDS.items()}
        rotation_array("rotation", arguments["rotation"].values)
        time = self._time(state.time)
        packed = Lanes.of(list(arguments.values()), time).inputs
        records = self._records(packed)
        beyond = np.abs(packed - self._coordinates.packed(records)) > _HELD
        for name, moved in self._coordinates.unpack(beyond).items() if beyond.any() else ():
            for index in np.argwhere(moved):
                raise InputError(f"{name}: body {index[1]} is not free to have the value given; see `state_names`")
        if apart and (touching := self._nominal.touching(records)).any():
            raise InputError(f"two bodies touch in lane {touching.argmax()}, where the model ends; see `touching`")
        return list(arguments.values()), time

    def _state(self, packed: ArrayOrTensor, time: Array) -> State:
        batch = tuple(packed.shape[:-1])
        return State(np.broadcast_to(time, batch).copy() if batch else float(time), **self._coordinates.unpack(packed))

    def _records(self, packed: Array) -> Array:
        return self._coordinates.records(self._coordinates.vector_of_packed(packed))

    def _split(self, inputs: Array) -> tuple[Array, Array]:
        """A state in either form, and the action after it."""
        return inputs[:, : -self.task.action_size], inputs[:, -self.task.action_size :]

    def _step_packed(self, inputs: Array, time: Array) -> Array:
        packed, action = self._split(inputs)
        return self._coordinates.packed(self._nominal.step(self._records(packed), action, time))

    def _step_vector(self, inputs: Array, time: Array) -> Array:
        coordinates = self._coordinates
        vector, action = self._split(inputs)
        after = self._nominal.step(coordinates.records(vector), action, time)
        return coordinates.vector_of_packed(coordinates.packed(after))

    def _wrench_packed(self, inputs: Array, time: Array, still: bool) -> Array:
        packed, action = self._split(inputs)
        wrench = self._nominal.wrench(self._records(packed), action, time, still)
        return wrench.reshape(len(inputs), 6 * len(self.task.bodies))

    @functools.cached_property
    def _drive_units(self) -> Array:
        """What an action of 1 stands for, with all amplitudes and then all wheels end to end; zero if it is missing."""
        actions = self._nominal.actions
        return self._joined(actions.slots(actions.units[None]))[0]

    def _drives(self, joined: ArrayOrTensor) -> tuple[ArrayOrTensor, ArrayOrTensor]:
        """The amplitudes and the wheels, from both end to end."""
        n, carriers, _, _ = self.task.action_shape
        batch = joined.shape[:-1]
        return joined[..., : -3 * n].reshape(*batch, n, carriers, 2, 3), joined[..., -3 * n :].reshape(*batch, n, 3)

    def _joined(self, slots: Array) -> Array:
        lanes, n, *_ = slots.shape
        carriers = len(self.task.carriers)
        amplitudes = slots[:, :, :carriers]
        wheels = slots[:, :, carriers:, 0].sum(axis=2)  # of one slot, or of none
        return np.hstack([amplitudes.reshape(lanes, math.prod(amplitudes.shape[1:])), wheels.reshape(lanes, 3 * n)])

    def _encode(self, joined: Array, time: Array) -> Array:
        amplitudes, wheels = self._drives(joined)
        carriers = len(self.task.carriers)
        slots = np.zeros((len(joined), *self._nominal.actions.shape))
        slots[:, :, :carriers] = amplitudes
        slots[:, :, carriers:, 0] = wheels[:, :, None]
        return self._nominal.actions.action(slots)

    def _decode(self, action: Array, time: Array) -> Array:
        return self._joined(self._nominal.amplitudes(action))
