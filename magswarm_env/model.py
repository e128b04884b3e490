"""A task's dynamics, for designing controllers: docs/model.md is its guide."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.checks import Array, InputError, finite_array
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.dynamics.derivatives import LaneFunction, jacobian
from magswarm_env.dynamics.dynamics import Dynamics, HoldStart, to_conditions
from magswarm_env.dynamics.forms import coil_forms
from magswarm_env.dynamics.inputs import Inputs
from magswarm_env.dynamics.linear import ForceLimits, LinearModel, greatest, linear_model, quadratic_forms
from magswarm_env.dynamics.packing import FIELDS, Packing
from magswarm_env.dynamics.tensors import Argument, ArrayOrTensor, Lanes, as_array, evaluate, is_tensor
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.plant import body_records, observed_rates
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI, rotation_array
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.state import ChargedState, State
from magswarm_env.tasks import Task, get_task
from magswarm_env.tasks.disturbances.disturbance import Conditions

_MOST_DENSE_BODIES = 36  # for the matrices over all coordinates
_HELD = 1e-5  # how far, in SI, a state may be from what a clamp, a track or a bearing allows
_SAME_PHASE = 1e-6  # [rad] as well as an observation's 32 bits tell it
_MOST_HOLDS = 2**52  # that a float counts


class Model:
    """The simulator's own kernels as functions of a `State` and an action, with nothing hidden and no noise.

    Batch axes of all arguments broadcast. If any argument holds a torch tensor, so does the result, in double precision
    and with first derivatives. That holds for `step`, `wrench`, `encode`, `decode` and the two methods for vectors.

    The action is the one that the coils get during the hold, so a task's `delay` is the caller's to add. Where a method
    takes `parameters`, they are an episode's masses, gains, slopes and the like, and `nominal()` by default. One of the
    task's `disturbances` acts on top of them if none of its draws has a spread, or if their middles are typical, as a
    true orbit's are. States are absolute, so a moving target changes only `target` and `estimate`.

    Args:
        task: A `Task`, the id of a shipped one, or a task file.
        **options: As for `get_task`.

    Attributes:
        task: With the options applied.
        state_names: The free coordinates, such as "position[1].x", in the order of `to_vector` and `linearise`.
        coordinates: Those of a control law, in which `linear`, `forms` and `force_limits` answer.
        left_out: The kinds of the task's `disturbances` that do not act, since they draw something hidden.
        dynamics: The same physics without checks, on the simulator's records. It is not part of the public interface.
    """

    def __init__(self, task: str | Task, **options: Any) -> None:
        self.task = get_task(task, **options)
        self.dynamics = Dynamics(self.task)
        self.coordinates = Coordinates.of_edges(self.task)
        self._packing = Packing(self.task)
        self._layout = ObservationLayout(self.task)
        self._action_scales = np.ones(self.task.action_size)
        self.state_names = self._packing.names
        self.left_out = self.dynamics.left_out

    def __getstate__(self) -> dict[str, Any]:
        return {"task": self.task}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        Model.__init__(self, attributes["task"])

    def nominal(self) -> Conditions:
        """The `parameters` with nothing hidden in them, with the bodies as each field's first axis. It is a copy."""
        return to_conditions(self.dynamics.nominal.copy())

    def step(self, state: State, action: ArrayOrTensor, parameters: Conditions | None = None) -> State:
        """The state after one hold of `action` (..., entries).

        As in the env, bodies that touch stop, and a battery that runs out scales back its body's amplitudes.
        """
        inputs = self._inputs(state, action, parameters)

        def after(values: Array, time: Array) -> Array:
            states, charge = self.dynamics.step(*inputs.split(values, time))
            return inputs.joined(states, charge)

        function = LaneFunction(after, inputs.scales, inputs.state_scales)
        holds, rest = self.dynamics.clock(inputs.time)
        packed, charge = inputs.parted(evaluate(function, inputs.arguments, inputs.time))
        return self._state(packed, (holds + 1) * self.task.hold + rest, charge)

    def linearise(
        self, state: State, action: ArrayOrTensor, parameters: Conditions | None = None
    ) -> tuple[Array, Array]:
        """The derivatives of `step`, in SI and in the coordinates of `state_names`. It refuses bodies that touch.

        Returns:
            A (..., coordinates, coordinates) by the state, and B (..., coordinates, entries) by the action.
        """
        packing = self._packing
        inputs = self._inputs(state, action, parameters, apart=True)
        lanes = Lanes.of(inputs.arguments, inputs.time)
        size = len(packing.scales)

        def after(values: Array, time: Array) -> Array:
            packed = packing.packed(packing.records(values[:, :size]))
            states, _ = self.dynamics.step(*inputs.split(np.hstack([packed, values[:, size:]]), time))
            return packing.vector_of_packed(packing.packed(states))

        packed, others = np.split(lanes.inputs, [len(packing.packed_scales)], axis=1)
        scales = np.zeros(size + others.shape[1])  # no derivative is wanted by the charge or the parameters
        scales[:size] = packing.scales
        scales[-self.task.action_size :] = self._action_scales
        point = np.hstack([packing.vector_of_packed(packed), others])
        found = jacobian(LaneFunction(after, scales, packing.scales), point, lanes.time)
        found = found.reshape(*lanes.batch, size, len(scales))
        return found[..., :size].copy(), found[..., -self.task.action_size :].copy()

    def wrench(
        self, state: State, action: ArrayOrTensor, parameters: Conditions | None = None, *, still: bool = False
    ) -> ArrayOrTensor:
        """(..., n, 6) each body's magnetic force [N] and torque about its centre [N·m]: the hold's mean, world frame.

        It includes what a clamp, a track or a bearing takes up, and neither the wheels' torque nor what steady dipoles
        do. It refuses bodies that touch. With `still`, the bodies are held where they are, which is far quicker and
        quadratic in the amplitudes.
        """
        inputs = self._inputs(state, action, parameters, apart=True)
        n = len(self.task.bodies)
        size = 2 * min(body.coil.reach for body in self.task.bodies)
        torque = MU0_OVER_4PI * max(body.coil.peak_dipole.max() for body in self.task.bodies) ** 2 / size**3

        def mean(values: Array, time: Array) -> Array:
            return self.dynamics.wrench(*inputs.split(values, time), still).reshape(len(values), 6 * n)

        function = LaneFunction(mean, inputs.scales, np.tile(np.repeat([torque / size, torque], 3), n))
        wrench = evaluate(function, inputs.arguments, inputs.time)
        return wrench.reshape(*wrench.shape[:-1], n, 6)

    def linear(self, parameters: Conditions | None = None) -> LinearModel:
        """The model that a control law sees near the target, for up to 36 bodies. Only `parameters`' masses matter."""
        start, batch = self._dense_start(self.target(), parameters)
        if batch:
            raise InputError(f"a linear model is for one set of parameters, got a batch of shape {batch}")
        rotation = to_matrix(self.coordinates.attitudes)
        mobility = rotation @ body_records(self.task)["mobility"] @ rotation.mT
        return linear_model(self.task, self.coordinates, mobility, start.drawn["mass"][0])

    def forms(self, state: State, parameters: Conditions | None = None) -> Array:
        """(..., m, 3n, 3n) each of `coordinates`' mean acceleration by the coils, as a symmetric form Q [m/s², rad/s²].

        It is the sum of `u @ Q @ u` over each carrier's sine and cosine, where u is all bodies' amplitudes of that wave
        in units of their peaks, with three for each body. It is for up to 36 bodies.
        """
        start, batch = self._dense_start(state, parameters)
        rig = self.dynamics.coils
        of_pairs = coil_forms(rig, start.states, start.drawn) @ self.dynamics.coordinates.map_to(self.coordinates).T
        forms = quadratic_forms(rig, of_pairs)
        return forms.reshape(*batch, *forms.shape[1:])

    def force_limits(self, state: State | None = None, parameters: Conditions | None = None) -> ForceLimits:
        """How far the coils can accelerate each of `coordinates` either way, in `state` or else at the target."""
        forms = self.forms(self.target() if state is None else state, parameters)
        return ForceLimits(least=-greatest(-forms), most=greatest(forms))

    def touching(self, state: State) -> Array:
        """(...) whether two bodies touch, which ends an episode as a collision."""
        lanes = Lanes.of(*self._checked(state))
        return self.dynamics.touching(self._packing.records_of_packed(lanes.inputs)).reshape(lanes.batch)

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
        packing = self._packing
        function = LaneFunction(
            lambda packed, _: packing.vector_of_packed(packed), packing.packed_scales, packing.scales
        )
        return evaluate(function, *self._checked(state))

    def from_vector(self, vector: ArrayOrTensor, time: ArrayLike = 0.0) -> State:
        """The state with these coordinates (..., coordinates) at `time` [s]. What is held is where the task puts it."""
        packing = self._packing
        function = LaneFunction(
            lambda free, _: packing.packed(packing.records(free)), packing.scales, packing.packed_scales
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
        return self.from_vector(self._packing.vector(targets.position, targets.velocity, zero, zero, zero), time)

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
        batch = seen.position_error.shape[:-2]
        position, velocity = (
            target
            + self.coordinates.displacements(errors[..., task.edge_slides].reshape(math.prod(batch), -1)).reshape(
                *batch, -1, 3
            )
            for target, errors in ((targets.position, seen.position_error), (targets.velocity, seen.velocity))
        )
        turning = seen.attitude_error, seen.angular_velocity, seen.wheel_momentum
        return self.from_vector(self._packing.vector(position, velocity, *turning), time)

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
            if len(fitting) > 1 and self.dynamics.disturbed:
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

    def _checked(self, state: State, apart: bool = False) -> tuple[list[Argument], Array]:
        """Its arrays and its time. It must keep to what holds the bodies, and if `apart`, no two may touch."""
        if not isinstance(state, State):
            kind = "a tensor" if is_tensor(state) else type(state).__name__
            raise InputError(f"state must be a State, got {kind}: `from_vector`, `target` and `estimate` make one")
        n = len(self.task.bodies)
        arguments = {name: Argument.checked(name, getattr(state, name), (n, *own)) for name, own in FIELDS.items()}
        rotation_array("rotation", arguments["rotation"].values)
        time = self._time(state.time)
        packed = Lanes.of(list(arguments.values()), time).inputs
        records = self._packing.records_of_packed(packed)
        beyond = np.abs(packed - self._packing.packed(records)) > _HELD
        for name, moved in self._packing.unpack(beyond).items() if beyond.any() else ():
            for index in np.argwhere(moved):
                raise InputError(f"{name}: body {index[1]} is not free to have the value given; see `state_names`")
        if apart and (touching := self.dynamics.touching(records)).any():
            raise InputError(f"two bodies touch in lane {touching.argmax()}, where the model ends; see `touching`")
        return list(arguments.values()), time

    def _inputs(
        self, state: State, action: ArrayOrTensor, parameters: Conditions | None, apart: bool = False
    ) -> Inputs:
        motion, time = self._checked(state, apart)
        return Inputs(
            self.task,
            self._packing,
            self.dynamics.nominal,
            motion,
            time,
            state.charge,
            parameters,
            self._action(action),
        )

    def _dense_start(self, state: State, parameters: Conditions | None) -> tuple[HoldStart, tuple[int, ...]]:
        """As a flat batch, with the shape that it came in."""
        if (n := len(self.task.bodies)) > _MOST_DENSE_BODIES:
            raise InputError(f"these matrices are for up to {_MOST_DENSE_BODIES} bodies; {self.task.name} has {n}")
        inputs = self._inputs(state, np.zeros(self.task.action_size), parameters, apart=True)
        lanes = Lanes.of(inputs.arguments, inputs.time)
        return inputs.split(lanes.inputs, lanes.time)[0], lanes.batch

    def _state(self, packed: ArrayOrTensor, time: Array, charge: ArrayOrTensor = None) -> State:
        """Without a `charge`, any batteries are full."""
        batch = tuple(packed.shape[:-1])
        times = np.broadcast_to(time, batch).copy() if batch else float(time)
        if not self.task.has_batteries:
            return State(times, **self._packing.unpack(packed))
        charge = np.tile(self.task.batteries, (*batch, 1)) if charge is None else charge
        return ChargedState(times, **self._packing.unpack(packed), charge=charge)

    @functools.cached_property
    def _drive_units(self) -> Array:
        """What an action of 1 stands for, with all amplitudes and then all wheels end to end; zero if it is missing."""
        actions = self.dynamics.actions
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
        slots = np.zeros((len(joined), *self.dynamics.actions.shape))
        slots[:, :, :carriers] = amplitudes
        slots[:, :, carriers:, 0] = wheels[:, :, None]
        return self.dynamics.actions.action(slots)

    def _decode(self, action: Array, time: Array) -> Array:
        return self._joined(self.dynamics.amplitudes(action))
