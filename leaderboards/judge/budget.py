"""Measure how far the true motion departs from a declared law, and what that is made of."""

import itertools
from typing import Any

import numpy as np

from baselines import Rates
from baselines._models import CoilModel, coil_model
from leaderboards.judge.forces import Forces, Scene
from leaderboards.results.bounds import free_kinds
from leaderboards.results.windows import budget_step, hold_parts
from magswarm_env import Task
from magswarm_env._checks import Array
from magswarm_env.physics._rotations import to_matrix

MODEL_ITEMS = ("coil_model", "quantisation", "bit_flips")
MEASURES = ("departure", "error", "composite", "ripple", "sensing", "rest", *MODEL_ITEMS)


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


def largest(vectors: Array) -> Array:
    """(lanes,) the greatest length among each lane's `vectors` (lanes, samples, items, 3)."""
    return np.sqrt(np.einsum("lsia,lsia->lsi", vectors, vectors).max(axis=(1, 2)))


def law_terms(errors: Array, spacing: float, contraction: float, convergence: float) -> tuple[Array, Array, Array]:
    """The departure at each inner sample of `errors` (lanes, samples, items, 3), which are `spacing` [s] apart; and
    the error and the composite variable at the first of those. Derivatives are central differences."""
    before, error, after = errors[:, :-2], errors[:, 1:-1], errors[:, 2:]
    rate, bend = (after - before) / (2 * spacing), (after - 2 * error + before) / spacing**2
    departure = bend + (contraction + convergence) * rate + contraction * convergence * error
    return departure, error[:, :1], (rate + convergence * error)[:, :1]


class BudgetMeter:
    """Follows a batch of simulated episodes through their second half.

    Attributes:
        found: (lanes, position|attitude, `MEASURES`) the largest values so far.
    """

    def __init__(self, task: Task, policy: Any, env: Any) -> None:
        self._task, self._env, self._rates, self._kinds = task, env, policy.rates, free_kinds(task)
        self._models, self._spacing = declared_models(task, policy), task.hold / hold_parts(task)
        self._forces, self._along_edges, self._turning = Forces(task), Forces(task, edges_only=True), task.turns.any()
        self.found = np.zeros((env.num_envs, 2, len(MEASURES)))

    def measure(self, step: int, lanes: Array, errors: tuple[Array, Array], observation: Array) -> None:
        """Take in hold number `step`: the `errors` through it, and the `observation` that the policy had before it."""
        begun, seen = self._env._simulator.path[lanes, 0], self._env.decode(observation)
        scene = Scene(begun["position"], to_matrix(begun["attitude"]), self._env._batch.amplitudes[lanes])
        ripple, model_errors = self._ripple(scene, step, lanes), self._model_errors(scene)
        estimates = (seen.position_error, seen.velocity), (seen.attitude_error, seen.angular_velocity)
        for kind in self._kinds:
            own = np.s_[:, :, len(self._task.edges) :] if kind else np.s_[:, :, : len(self._task.edges)]
            (alpha, lam), path = self._rates._of(kind), errors[kind]
            departure, error, composite = law_terms(path, self._spacing, alpha, lam)
            rate = (4 * path[:, 1] - 3 * path[:, 0] - path[:, 2]) / (2 * self._spacing)
            sensing = (alpha + lam) * (rate - estimates[kind][1]) + alpha * lam * (path[:, 0] - estimates[kind][0])
            rest = departure - ripple[own] - sensing[:, None] - model_errors[own].sum(axis=1, keepdims=True)
            first = step == budget_step(self._task)
            terms = departure, first * error, first * composite, ripple[own], sensing[:, None], rest
            sizes = np.transpose([largest(each) for each in (*terms, *np.split(model_errors[own], 3, axis=1))])
            self.found[lanes, kind] = np.maximum(self.found[lanes, kind], sizes)

    def _ripple(self, scene: Scene, step: int, lanes: Array) -> Array:
        """(lanes, inner samples, edges + n, 3), as central differences see it."""
        times = step * self._task.hold + np.arange(1, hold_parts(self._task)) * self._spacing
        ripple = np.zeros((len(lanes), len(times), len(self._task.edges) + len(self._task.bodies), 3))
        if self._task.fidelity == "resolved":
            field = self._env._simulator.drawn["field"][lanes]
            sources = [self._forces.beats(scene), *([self._forces.rocking(scene, field)] if self._turning else [])]
            for frequencies, sizes in sources:
                waves = (
                    np.exp(1j * np.outer(times, frequencies)) * np.sinc(frequencies * self._spacing / np.pi / 2) ** 2
                )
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
