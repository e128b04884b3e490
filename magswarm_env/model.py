"""A task's dynamics, for designing controllers: docs/model.md is its guide."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from magswarm_env.base.arrays import AnyArray, is_jax, is_tensor, is_traced, join, like, namespace
from magswarm_env.base.checks import Array, InputError, choose, finite_array
from magswarm_env.differentiable.backends import backend_named
from magswarm_env.dynamics.array_dynamics import ArrayDynamics
from magswarm_env.dynamics.coordinates import Coordinates
from magswarm_env.dynamics.derivatives import LaneFunction
from magswarm_env.dynamics.dynamics import Dynamics, HoldStart, to_conditions
from magswarm_env.dynamics.forms import coil_forms
from magswarm_env.dynamics.functions import HoldFunctions
from magswarm_env.dynamics.linear import ForceLimits, LinearModel, greatest, linear_model, quadratic_forms
from magswarm_env.dynamics.packing import FIELDS, Packing
from magswarm_env.dynamics.tensors import Argument, ByArrays, ByKernels, Lanes, as_array
from magswarm_env.loop.observation import ObservationLayout
from magswarm_env.loop.plant import body_records, observed_rates
from magswarm_env.physics.coupling_matrix import MU0_OVER_4PI, rotation_array
from magswarm_env.physics.rotations import to_matrix
from magswarm_env.simulator.state import ChargedState, State
from magswarm_env.tasks import Task, get_task
from magswarm_env.tasks.disturbances.disturbance import Conditions

BACKENDS = ("compiled", "jax", "torch")
_MOST_DENSE_BODIES = 36  # for the matrices over all coordinates
_HELD = 1e-5  # how far, in SI, a state may be from what a clamp, a track or a bearing allows
_SAME_PHASE = 1e-6  # [rad] as well as an observation's 32 bits tell it
_MOST_HOLDS = 2**52  # that a float counts


class _Engine(NamedTuple):
    """A back end's way to call a model's `functions`."""

    calls: ByKernels | ByArrays
    functions: HoldFunctions


class Model:
    """The simulator's own physics as functions of a `State` and an action, with nothing hidden and no noise.

    Batch axes of all arguments broadcast. With the `backend` "jax" or "torch", results are that library's arrays, with
    the precision and the device of the arguments and exact derivatives. The compiled model takes torch's tensors too,
    and then gives double precision and first derivatives.

    The action is the one that the coils get during the hold, so a task's `delay` is the caller's to add. Where a method
    takes `parameters`, they are an episode's masses, gains, slopes and the like, and `nominal()` by default. One of the
    task's `disturbances` acts on top of them if none of its draws has a spread, or if their middles are typical, as a
    true orbit's are. States are absolute, so a moving target changes only `target` and `estimate`.

    Args:
        task: A `Task`, the id of a shipped one, or a task file.
        backend: One of `BACKENDS`.
        substeps: For "jax" and "torch", the most in a hold. By default each lane takes what the kernels would.
        **options: As for `get_task`.

    Attributes:
        task: With the options applied.
        backend: As given.
        state_names: The free coordinates, such as "position[1].x", in the order of `to_vector` and `linearise`.
        coordinates: Those of a control law, in which `linear`, `forms` and `force_limits` answer.
        left_out: The kinds of the task's `disturbances` that do not act, since they draw something hidden.
        dynamics: The same physics without checks, on the simulator's records. It is not part of the public interface.
    """

    def __init__(
        self, task: str | Task, *, backend: str = "compiled", substeps: int | None = None, **options: Any
    ) -> None:
        self.task = get_task(task, **options)
        self.backend = choose("backend", backend, BACKENDS)
        self.dynamics = Dynamics(self.task)
        self.coordinates = Coordinates.of_edges(self.task)
        self._substeps = substeps
        self._packing = Packing(self.task)
        self._layout = ObservationLayout(self.task)
        self._compiled = _Engine(ByKernels(), HoldFunctions(self.task, self._packing, self.dynamics))
        self._own = self._compiled if backend == "compiled" else self._on_arrays
        self.state_names = self._packing.names
        self.left_out = self.dynamics.left_out
        if backend == "compiled" and substeps is not None:
            raise InputError('substeps is for backend="jax" or "torch": the kernels choose their own')

    def __getstate__(self) -> dict[str, Any]:
        return {"task": self.task, "options": {"backend": self.backend, "substeps": self._substeps}}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        Model.__init__(self, attributes["task"], **attributes.get("options", {}))

    @functools.cached_property
    def _on_arrays(self) -> _Engine:
        """Kernels cannot be traced, so under `torch.func` the compiled model uses this too."""
        is_compiled = self.backend == "compiled"
        backend = backend_named("torch" if is_compiled else self.backend)
        dynamics = ArrayDynamics(self.task, backend, self._substeps)
        return _Engine(ByArrays(backend, widest=is_compiled), HoldFunctions(self.task, self._packing, dynamics))

    def _engine(self, arguments: Sequence[Argument], time: AnyArray = 0.0) -> _Engine:
        traced = [each for each in (time, *(argument.given for argument in arguments)) if is_traced(each)]
        if self.backend == "compiled" and any(map(is_jax, traced)):
            raise InputError('JAX cannot trace the compiled model: make it with backend="jax"')
        return self._on_arrays if traced else self._own

    def _evaluate(
        self, call: Callable[..., AnyArray], scales: tuple[Array, Array], arguments: Sequence[Argument], time: AnyArray
    ) -> AnyArray:
        """A method of `HoldFunctions`, with the `scales` of its inputs and its outputs."""
        calls, functions = self._engine(arguments, time)
        return calls.evaluate(LaneFunction(getattr(functions, call.__name__), *scales), arguments, time)

    def nominal(self) -> Conditions:
        """The `parameters` with nothing hidden in them, with the bodies as each field's first axis. It is a copy."""
        nominal = to_conditions(self.dynamics.nominal.copy())
        model = self._own.calls.model_of([])
        return nominal if model is None else Conditions._make(like(each, model) for each in nominal)

    def step(self, state: State, action: AnyArray, parameters: Conditions | None = None) -> State:
        """The state after one hold of `action` (..., entries).

        As in the env, bodies that touch stop, and a battery that runs out scales back its body's amplitudes.
        """
        functions = self._own.functions
        arguments, time = self._arguments(state, action, parameters)
        scales = functions.scales(parameters), functions.state_scales
        packed, charge = functions.parted(self._evaluate(HoldFunctions.step, scales, arguments, time))
        holds, rest = self.dynamics.clock(time)
        return self._state(packed, (holds + 1) * self.task.hold + rest, charge)

    def is_accurate(self, state: State, action: AnyArray, parameters: Conditions | None = None) -> AnyArray:
        """(...) whether `step` keeps to the compiled one: it has `substeps` enough, and no lattice has strayed."""
        scales = self._own.functions.scales(parameters), np.zeros(1)
        arguments, time = self._arguments(state, action, parameters)
        return self._evaluate(HoldFunctions.is_accurate, scales, arguments, time)[..., 0] > 0

    def linearise(
        self, state: State, action: AnyArray, parameters: Conditions | None = None
    ) -> tuple[AnyArray, AnyArray]:
        """The derivatives of `step`, in SI and in the coordinates of `state_names`. It refuses bodies that touch.

        Returns:
            A (..., coordinates, coordinates) by the state, and B (..., coordinates, entries) by the action.
        """
        packing = self._packing
        arguments, time = self._arguments(state, action, parameters, apart=True)
        calls, functions = self._engine(arguments, time)
        lanes = Lanes.of(arguments, time, calls.model_of([each.given for each in arguments]))
        size, entries = len(packing.scales), self.task.action_size
        packed, others = lanes.inputs[:, : len(packing.packed_scales)], lanes.inputs[:, len(packing.packed_scales) :]
        # No derivative is wanted by the charge or the parameters.
        scales = np.concatenate([packing.scales, np.zeros(others.shape[1] - entries), np.ones(entries)])
        function = LaneFunction(functions.step_of_vector, scales, packing.scales)
        found = calls.jacobian(function, join([packing.vector_of_packed(packed), others]), lanes.time)
        found = found.reshape(*lanes.batch, size, size + entries)
        return 1.0 * found[..., :size], 1.0 * found[..., size:]

    def wrench(
        self, state: State, action: AnyArray, parameters: Conditions | None = None, *, still: bool = False
    ) -> AnyArray:
        """(..., n, 6) each body's magnetic force [N] and torque about its centre [N·m]: the hold's mean, world frame.

        It includes what a clamp, a track or a bearing takes up, and neither the wheels' torque nor what steady dipoles
        do. It refuses bodies that touch. With `still`, the bodies are held where they are, which is far quicker and
        quadratic in the amplitudes.
        """
        n = len(self.task.bodies)
        size = 2 * min(body.coil.reach for body in self.task.bodies)
        torque = MU0_OVER_4PI * max(body.coil.peak_dipole.max() for body in self.task.bodies) ** 2 / size**3
        arguments, time = self._arguments(state, action, parameters, apart=True)
        scales = self._own.functions.scales(parameters), np.tile(np.repeat([torque / size, torque], 3), n)
        wrench = self._evaluate(HoldFunctions.still_wrench if still else HoldFunctions.wrench, scales, arguments, time)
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
        in units of their peaks, with three for each body. Of a steady drive only the cosine counts, and a permanent
        magnet's u is 1. It is for up to 36 bodies.
        """
        start, batch = self._dense_start(state, parameters)
        rig = self.dynamics.coils
        of_pairs = coil_forms(rig, start.states, start.drawn) @ self.dynamics.coordinates.map_to(self.coordinates).T
        forms = quadratic_forms(rig, of_pairs)
        return forms.reshape(*batch, *forms.shape[1:])

    def force_limits(self, state: State | None = None, parameters: Conditions | None = None) -> ForceLimits:
        """How far the coils can accelerate each of `coordinates` either way, in `state` or else at the target."""
        if self.task.is_steady:
            raise InputError("force_limits is for an alternating drive; `forms` gives what a steady one does")
        forms = self.forms(self.target() if state is None else state, parameters)
        return ForceLimits(least=-greatest(-forms), most=greatest(forms))

    def touching(self, state: State) -> AnyArray:
        """(...) whether two bodies touch, which ends an episode as a collision."""
        arguments, time = self._checked(state)
        calls, functions = self._engine(arguments, time)
        lanes = Lanes.of(arguments, time, calls.model_of([each.given for each in arguments]))
        return functions.touching(lanes.inputs, lanes.time).reshape(lanes.batch)

    def encode(self, amplitudes: AnyArray, wheels: AnyArray = None) -> AnyArray:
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
            for index in () if argument.values is None else np.argwhere((argument.values != 0) & ~present):
                body = index[-len(argument.shape)]
                raise InputError(f"body {body} has no {name} on {'xyz'[index[-1]]}, so its entry must be zero")
        return self._evaluate(HoldFunctions.encode, (units, np.ones(self.task.action_size)), arguments, np.zeros(()))

    def decode(self, action: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The `amplitudes` and `wheels`, as for `encode`, that the bodies get of `action` once it is within limits."""
        argument = Argument.checked("action", action, (self.task.action_size,))
        scales = np.ones(self.task.action_size), self._drive_units
        return self._drives(self._evaluate(HoldFunctions.decode, scales, [argument], np.zeros(())))

    def to_vector(self, state: State) -> AnyArray:
        """(..., coordinates) in the order of `state_names`."""
        scales = self._packing.packed_scales, self._packing.scales
        return self._evaluate(HoldFunctions.to_vector, scales, *self._checked(state))

    def from_vector(self, vector: AnyArray, time: ArrayLike = 0.0) -> State:
        """The state with these coordinates (..., coordinates) at `time` [s]. What is held is where the task puts it."""
        argument = Argument.checked("vector", vector, (len(self.state_names),))
        time = self._time(time)
        scales = self._packing.scales, self._packing.packed_scales
        return self._state(self._evaluate(HoldFunctions.from_vector, scales, [argument], time), time)

    def target(self, time: ArrayLike = 0.0) -> State:
        """Every body on its target at `time` (...) [s], with its wheels at rest."""
        time = self._time(as_array(time))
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
        time = self._observed_time(observation, seen.carrier_phase) if time is None else self._time(as_array(time))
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

    def _time(self, given: AnyArray) -> AnyArray:
        if is_traced(given):
            return given + 0.0
        time = finite_array("time", np.asarray(as_array(given))[..., None], (..., 1))[..., 0]
        if np.any(time < 0) or np.any(time > _MOST_HOLDS * self.task.hold):
            raise InputError(f"time must be from 0 to {_MOST_HOLDS * self.task.hold:.3g} s, got {time}")
        return time

    def _checked(self, state: State, apart: bool = False) -> tuple[list[Argument], AnyArray]:
        """Its arrays and its time. It must keep to what holds the bodies, and if `apart`, no two may touch.

        Of a traced state, only the shapes can be checked.
        """
        if not isinstance(state, State):
            kind = "a tensor" if is_tensor(state) else type(state).__name__
            raise InputError(f"state must be a State, got {kind}: `from_vector`, `target` and `estimate` make one")
        n = len(self.task.bodies)
        arguments = {name: Argument.checked(name, getattr(state, name), (n, *own)) for name, own in FIELDS.items()}
        time = self._time(state.time)
        if is_traced(time) or any(each.values is None for each in arguments.values()):
            return list(arguments.values()), time
        rotation_array("rotation", as_array(state.rotation))
        packed = Lanes.of(list(arguments.values()), time).inputs
        records = self._packing.records_of_packed(packed)
        beyond = np.abs(packed - self._packing.packed(records)) > _HELD
        for name, moved in self._packing.unpack(beyond).items() if beyond.any() else ():
            for index in np.argwhere(moved):
                raise InputError(f"{name}: body {index[1]} is not free to have the value given; see `state_names`")
        if apart and (touching := self.dynamics.touching(records)).any():
            raise InputError(f"two bodies touch in lane {touching.argmax()}, where the model ends; see `touching`")
        return list(arguments.values()), time

    def _arguments(
        self, state: State, action: AnyArray, parameters: Conditions | None, apart: bool = False
    ) -> tuple[list[Argument], AnyArray]:
        """Those of `HoldFunctions`, and the time."""
        motion, time = self._checked(state, apart)
        return motion + self._own.functions.arguments(state.charge, parameters, action), time

    def _dense_start(self, state: State, parameters: Conditions | None) -> tuple[HoldStart, tuple[int, ...]]:
        """As a flat batch, with the shape that it came in."""
        if (n := len(self.task.bodies)) > _MOST_DENSE_BODIES:
            raise InputError(f"these matrices are for up to {_MOST_DENSE_BODIES} bodies; {self.task.name} has {n}")
        arguments, time = self._arguments(state, np.zeros(self.task.action_size), parameters, apart=True)
        lanes = Lanes.of([each._replace(values=np.asarray(as_array(each.given), float)) for each in arguments], time)
        return self._compiled.functions.split(lanes.inputs, lanes.time)[0], lanes.batch

    def _state(self, packed: AnyArray, time: AnyArray, charge: AnyArray = None) -> State:
        """Without a `charge`, any batteries are full."""
        batch = tuple(packed.shape[:-1])
        if self.backend == "compiled" and not is_traced(packed):
            times = np.broadcast_to(time, batch).copy() if batch else float(time)
            full = np.tile(self.task.batteries, (*batch, 1))
        else:
            times = namespace(packed).broadcast_to(like(time, packed), batch)
            full = like(np.tile(self.task.batteries, (*batch, 1)), packed)
        if not self.task.has_batteries:
            return State(times, **self._packing.unpack(packed))
        return ChargedState(times, **self._packing.unpack(packed), charge=full if charge is None else charge)

    @functools.cached_property
    def _drive_units(self) -> Array:
        """What an action of 1 stands for, with all amplitudes and then all wheels end to end; zero if it is missing."""
        actions = self.dynamics.actions
        return np.asarray(self._compiled.functions.drives(actions.slots(actions.units[None]))[0])

    def _drives(self, joined: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The amplitudes and the wheels, from both end to end."""
        n, carriers, _, _ = self.task.action_shape
        batch = joined.shape[:-1]
        return joined[..., : -3 * n].reshape(*batch, n, carriers, 2, 3), joined[..., -3 * n :].reshape(*batch, n, 3)
