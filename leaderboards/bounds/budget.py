"""Measure how far the true motion departs from a declared law, and what that is made of."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from baselines import Rates
from baselines.coil_model.protocol import CoilModel, coil_model
from leaderboards.bounds.forces import Forces, Scene
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.metric import Hold, largest
from leaderboards.metrics.windows import budget_step, hold_parts
from magswarm_env import ObservationLayout, Task
from magswarm_env.base.checks import Array

MODEL_ITEMS = ("coil_model", "quantisation", "bit_flips")
MEASURES = ("departure", "error", "composite", "ripple", "sensing", "rest", *MODEL_ITEMS)


class LawRates(NamedTuple):
    """α and Λ for one kind of error [1/s]."""

    contraction: float
    convergence: float


def rates_for(rates: Rates, kind: Kind) -> LawRates:
    if kind is Kind.POSITION:
        return LawRates(rates.contraction, rates.convergence)
    return LawRates(rates.attitude_contraction, rates.attitude_convergence)


def declared_rates(task: Task, policy: Any) -> Rates | None:
    """None also for a relative orbit's centre, whose rate jumps with the command, which the bound does not allow."""
    rates = getattr(policy, "rates", None)
    return rates if isinstance(rates, Rates) and task.scored == "position" else None


def declared_models(task: Task, policy: Any) -> list[CoilModel]:
    """The policy's coil model, after those that it came from: one for each of `MODEL_ITEMS` that it has.

    One that the judge does not know, or that does not fit the task's coils, counts as none.
    """
    try:
        model = coil_model(policy.coil_model)
        for first, second in task.ends.T:
            model.nearest(task.bodies[second].coil, task.bodies[first].coil)
    except (AttributeError, ValueError):
        return []
    return [*getattr(model, "_ancestors", ()), model]


class LawTerms(NamedTuple):
    """Each is (lanes, samples, items, 3): the departure at every inner sample, and the others at the first of those."""

    departure: Array
    error: Array
    composite: Array


def law_terms(errors: Array, spacing: float, contraction: float, convergence: float) -> LawTerms:
    """Of `errors` (lanes, samples, items, 3), which are `spacing` [s] apart. Derivatives are central differences."""
    before, error, after = errors[:, :-2], errors[:, 1:-1], errors[:, 2:]
    rate = (after - before) / (2 * spacing)
    bend = (after - 2 * error + before) / spacing**2
    departure = bend + (contraction + convergence) * rate + contraction * convergence * error
    return LawTerms(departure, error[:, :1], (rate + convergence * error)[:, :1])


class BudgetMeter:
    """Follows a batch of simulated episodes through their second half. See `Meter`."""

    def __init__(self, task: Task, policy: Any, lanes: int) -> None:
        self._task = task
        self._rates = policy.rates
        self._models = declared_models(task, policy)
        self._layout = ObservationLayout(task)
        self._spacing = task.hold / hold_parts(task)
        self._forces = Forces(task)
        self._along_edges = Forces(task, edges_only=True)
        self._turning = task.turns.any()
        self._found = {kind: np.zeros((lanes, len(MEASURES))) for kind in free_kinds(task)}

    def values(self) -> dict[Kind, Array]:
        """(lanes, `MEASURES`) the largest values so far."""
        return self._found

    def take(self, hold: Hold) -> None:
        if hold.step < budget_step(self._task) or not len(lanes := hold.live):
            return
        scene = Scene(hold.path.states["position"][:, 0], hold.path.rotation, hold.view.amplitudes[lanes])
        ripples = self._ripple(scene, hold)
        model_errors = self._model_errors(scene)
        seen = self._layout.decode(hold.observation[lanes])
        seen_errors = {Kind.POSITION: seen.position_error, Kind.ATTITUDE: seen.attitude_error}
        seen_rates = {Kind.POSITION: seen.velocity, Kind.ATTITUDE: seen.angular_velocity}
        at_start = hold.step == budget_step(self._task)
        for kind, found in self._found.items():
            alpha, lam = rates_for(self._rates, kind)
            path = kind.of(hold.path)
            terms = law_terms(path, self._spacing, alpha, lam)
            ripple = ripples[:, :, kind.rows(self._task)]
            model_error = model_errors[:, :, kind.rows(self._task)]
            rate = (4 * path[:, 1] - 3 * path[:, 0] - path[:, 2]) / (2 * self._spacing)
            sensing = (alpha + lam) * (rate - seen_rates[kind]) + alpha * lam * (path[:, 0] - seen_errors[kind])
            measures = {
                "departure": terms.departure,
                "error": at_start * terms.error,
                "composite": at_start * terms.composite,
                "ripple": ripple,
                "sensing": sensing[:, None],
                "rest": terms.departure - ripple - sensing[:, None] - model_error.sum(axis=1, keepdims=True),
                **dict(zip(MODEL_ITEMS, np.split(model_error, len(MODEL_ITEMS), axis=1), strict=True)),
            }
            found[lanes] = np.maximum(found[lanes], np.transpose([largest(measures[name]) for name in MEASURES]))

    def _ripple(self, scene: Scene, hold: Hold) -> Array:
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

    def _model_errors(self, scene: Scene) -> Array:
        """(lanes, `MODEL_ITEMS`, edges + n, 3) what each stage of the model takes from the one before it."""
        errors = np.zeros((len(scene.position), 3, len(self._task.edges) + len(self._task.bodies), 3))
        if self._models and self._models != [self._forces.truth]:
            means = (self._along_edges.mean(scene, each, self._models[0]) for each in (None, *self._models))
            for item, (better, worse) in enumerate(itertools.pairwise(means)):
                errors[:, item] = better - worse
        return errors
