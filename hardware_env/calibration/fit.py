"""Multiple shooting: simulate short windows of a log from free starts, and fit the parameters that they share.

Only the currents drive the model, never the readings that it is fitted to, so feedback during the log biases the fit
far less than it would a regression of acceleration on force. What is left comes from the free starts, and falls fast
as the windows grow.
"""

from typing import NamedTuple, Protocol

import numpy as np

from magswarm_env.base.checks import Array

_OUTLIER = 4.0  # deviations, beyond which a reading counts for less and less
_ITERATIONS = 15


class Model(Protocol):
    """Attributes:
    readings: (rows, channels), NaN where there is none.
    noise: Like `readings`: their expected standard deviations.
    prior, spread: (parameters,) mean and standard deviation before the fit.
    """

    readings: Array
    noise: Array
    prior: Array
    spread: Array

    def shoot(self, parameters: Array, starts: Array, rows: Array) -> tuple[Array, Array]:
        """Run lanes from `starts` (lanes, value|rate, channels) through the holds of `rows` (lanes, holds).

        Return the predicted readings (lanes, holds, channels), and the states after each hold, shaped as `starts`
        with holds as a second axis. `parameters` is (lanes, parameters).
        """


class Fit(NamedTuple):
    """`misfit` is the residuals' size over the sensors' expected noise; `used` and `outliers` count readings."""

    parameters: Array
    covariance: Array
    misfit: float
    used: int
    outliers: int


def _windows(follows: Array, length: int) -> tuple[Array, Array]:
    """Rows (windows, length) of consecutive holds, and which of them are real: a short window repeats its last."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], follows, [0]]))).reshape(-1, 2)
    spans = [(first, min(first + length, end)) for begin, end in edges for first in range(begin, end - 3, length)]
    first, end = np.array(spans, int).reshape(-1, 2).T[..., None]
    rows = first + np.arange(length)
    return np.minimum(rows, end - 1), rows < end


def filled(values: Array) -> Array:
    """(rows, channels) with gaps interpolated and lone spikes removed. For guesses and inputs, not for fitting."""
    rows = np.arange(len(values))
    out = np.zeros_like(values)
    for channel, column in enumerate(values.T):
        if (known := ~np.isnan(column)).any():
            padded = np.pad(np.interp(rows, rows[known], column[known]), 2, "edge")
            out[:, channel] = np.median(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)
    return out


def _refine(model: Model, parameters: Array, states: Array, rows: Array, real: Array) -> Fit:
    """Gauss–Newton, with each window's start eliminated. `states` (rows, 2, channels) is read and updated."""
    windows = len(rows)
    count = len(parameters)
    channels = model.readings.shape[1]
    starts = states[rows[:, 0] - 1].reshape(windows, -1)
    readings = model.readings[rows]
    valid = (real[..., None] & ~np.isnan(readings)).reshape(windows, -1)
    noise = model.noise[rows].reshape(windows, -1)
    guess_spread = 30 * float(np.median(model.noise))
    # Every unknown is in units of its spread, and is nudged by a thousandth of that for the derivatives.
    units = np.append(model.spread, np.full(2 * channels, guess_spread))
    nudges = np.vstack([np.zeros(len(units)), 1e-3 * np.diag(units)])
    for _ in range(_ITERATIONS):
        lanes = (np.hstack([np.tile(parameters, (windows, 1)), starts])[:, None] + nudges).reshape(-1, len(units))
        shot, path = model.shoot(
            lanes[:, :count], lanes[:, count:].reshape(-1, 2, channels), rows.repeat(len(nudges), 0)
        )
        shot = shot.reshape(windows, len(nudges), -1)
        residual = np.where(valid, (readings.reshape(windows, -1) - shot[:, 0]) / noise, 0.0)
        freedom = max(1 - starts.size / valid.sum(), 0.1)
        misfit = max(1.4826 * float(np.median(np.abs(residual[valid]))) / freedom**0.5, 0.05)
        weight = valid / misfit / np.sqrt(1 + (residual / (_OUTLIER * misfit)) ** 4)
        jacobian = 1e3 * (shot[:, 1:] - shot[:, :1]) * (weight / noise)[:, None]
        normal = jacobian @ jacobian.mT
        pull = np.matvec(jacobian, weight * residual)
        own = np.linalg.inv(normal[:, count:, count:] + np.eye(2 * channels))  # the identity damps an empty window
        passed = normal[:, :count, count:] @ own
        information = (normal[:, :count, :count] - passed @ normal[:, count:, :count]).sum(axis=0) + np.eye(count)
        gradient = (pull[:, :count] - np.matvec(passed, pull[:, count:])).sum(axis=0)
        step = np.linalg.solve(information, gradient - (parameters - model.prior) / model.spread)
        moves = np.matvec(own, pull[:, count:] - normal[:, count:, :count] @ step)
        shrink = 1 / max(float(np.abs(step).max()), 1.0)
        parameters = parameters + shrink * step * model.spread
        starts = starts + shrink * moves.clip(-1, 1) * guess_spread
        if step @ information @ step < 0.1 and np.abs(moves).max() < 0.03:
            break
    states[rows[real]] = path[:: len(nudges)][real]
    states[rows[:, 0] - 1] = starts.reshape(windows, 2, channels)
    covariance = np.linalg.inv(information) * np.outer(model.spread, model.spread)
    return Fit(parameters, covariance, misfit, int(valid.sum()), int((np.abs(residual) > _OUTLIER * misfit).sum()))


def fit(model: Model, follows: Array, lengths: tuple[int, ...]) -> Fit | None:
    """Fit on windows of each of `lengths` holds, in order: long ones tell more, but need the short ones' answer to
    start from. Stop when a longer one fits worse, as when something pushed a body.

    None if the log has too few consecutive readings.
    """
    guess = filled(model.readings)
    states = np.stack([guess, np.zeros_like(guess)], axis=1)
    parameters = model.prior
    found = None
    for length in lengths:
        rows, real = _windows(follows, length)
        if np.count_nonzero(~np.isnan(model.readings[rows[real]])) < 16:
            return None
        longer = _refine(model, parameters, states, rows, real)
        if found and not longer.misfit < max(1.2 * found.misfit, 1.2):
            break
        found = longer
        parameters = longer.parameters
    return found
