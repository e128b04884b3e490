"""What the departure from a declared law is made of."""

import itertools
from typing import Any

import numpy as np

from baselines.coil_model.protocol import CoilModel, coil_model
from leaderboards.bounds.forces import Forces, Surroundings
from leaderboards.bounds.law import law_terms, rates_for
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.metric import Step, largest
from leaderboards.metrics.windows import budget_step, hold_parts
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array

MODEL_ITEMS = ("coil_model", "quantisation", "bit_flips")
ITEMS = ("ripple", "sensing", "rest", *MODEL_ITEMS)


def declared_models(task: Task, policy: Any) -> list[CoilModel]:
    """The policy's coil model, after those that it came from: one for each of `MODEL_ITEMS` that it has.

    One that the evaluator does not know, or that does not fit the task's coils, counts as none.
    """
    try:
        model = coil_model(policy.coil_model)
        for first, second in task.ends.T:
            model.nearest(task.bodies[second].coil, task.bodies[first].coil)
    except (AttributeError, ValueError):
        return []
    return [*getattr(model, "ancestors", ()), model]


class ItemMeter:
    """Follows a batch of simulated episodes through their second half."""

    def __init__(self, task: Task, policy: Any, lanes: int) -> None:
        self._task = task
        self._rates = policy.rates
        self._models = declared_models(task, policy)
        self._layout = ObservationLayout(task)
        self._spacing = task.hold / hold_parts(task)
        self._forces = Forces(task)
        self._along_edges = Forces(task, edges_only=True)
        self._turning = task.turns.any()
        self._found = {kind: np.zeros((lanes, len(ITEMS))) for kind in free_kinds(task)}

    def values(self) -> dict[Kind, Array]:
        """(lanes, `ITEMS`) the largest values so far."""
        return self._found

    def take(self, hold: Step) -> None:
        if hold.step < budget_step(self._task) or not len(lanes := hold.live):
            return
        scene = Surroundings(hold.path.states["position"][:, 0], hold.path.rotation, hold.view.amplitudes[lanes])
        ripples = self._ripple(scene, hold)
        model_errors = self._model_errors(scene)
        seen = self._layout.decode(hold.observation[lanes])
        seen_errors = {Kind.POSITION: seen.position_error, Kind.ATTITUDE: seen.attitude_error}
        seen_rates = {Kind.POSITION: seen.velocity, Kind.ATTITUDE: seen.angular_velocity}
        for kind, found in self._found.items():
            alpha, lam = rates_for(self._rates, kind)
            path = kind.of(hold.path)
            terms = law_terms(path, self._spacing, alpha, lam)
            ripple = ripples[:, :, kind.rows(self._task)]
            model_error = model_errors[:, :, kind.rows(self._task)]
            rate = (4 * path[:, 1] - 3 * path[:, 0] - path[:, 2]) / (2 * self._spacing)
            sensing = (alpha + lam) * (rate - seen_rates[kind]) + alpha * lam * (path[:, 0] - seen_errors[kind])
            items = {
                "ripple": ripple,
                "sensing": sensing[:, None],
                "rest": terms.departure - ripple - sensing[:, None] - model_error.sum(axis=1, keepdims=True),
                **dict(zip(MODEL_ITEMS, np.split(model_error, len(MODEL_ITEMS), axis=1), strict=True)),
            }
            found[lanes] = np.maximum(found[lanes], np.transpose([largest(items[name]) for name in ITEMS]))

    def _ripple(self, scene: Surroundings, hold: Step) -> Array:
        """(lanes, inner samples, edges + n, 3), as central differences see it."""
        lanes = hold.live
        times = hold.step * self._task.hold + np.arange(1, hold_parts(self._task)) * self._spacing
        ripple = np.zeros((len(lanes), len(times), len(self._task.edges) + len(self._task.bodies), 3))
        if self._task.fidelity == "resolved":
            field = hold.view.hidden["field"][lanes]
            sources = [self._forces.beats(scene), *([self._forces.rocking(scene, field)] if self._turning else [])]
            for frequencies, sizes in sources:
                smoothing = np.sinc(frequencies * self._spacing / np.pi / 2) ** 2
                waves = np.exp(1j * np.outer(times, frequencies)) * smoothing
                parts = np.concatenate([sizes.real, -sizes.imag], axis=1).reshape(len(lanes), 2 * len(frequencies), -1)
                ripple += (np.hstack([waves.real, waves.imag]) @ parts).reshape(ripple.shape)
        return ripple

    def _model_errors(self, scene: Surroundings) -> Array:
        """(lanes, `MODEL_ITEMS`, edges + n, 3) what each stage of the model takes from the one before it."""
        errors = np.zeros((len(scene.position), 3, len(self._task.edges) + len(self._task.bodies), 3))
        if self._models and self._models != [self._forces.truth]:
            means = (self._along_edges.mean(scene, each, self._models[0]) for each in (None, *self._models))
            for item, (better, worse) in enumerate(itertools.pairwise(means)):
                errors[:, item] = better - worse
        return errors
