"""Multiple shooting: simulate short windows of a log, and fit their starts and the parameters that they share.

Only the currents drive the model, never the readings that it is fitted to. The starts are free at first, which finds
the way from a poor guess. Then each window is tied to the one before it; `chain` says why.
"""

from typing import NamedTuple, Protocol

import numpy as np

from hardware_env.calibration.chain import CALM, Gaussian, Windows, smooth, survey
from hardware_env.calibration.table import Progress, part_of
from magswarm_env.base.checks import Array

_OUTLIER = 4.0  # deviations, beyond which a reading counts for less and less
# Of an unknown's spread, for the derivatives. The coupling steps by a millionth where its number of nodes changes, and
# under a far smaller nudge those steps pass for information.
_NUDGE = 3e-3
_LEAST_READINGS = 16
_ITERATIONS = 15
_HELD = 1e-4  # of a weakly known parameter's spread
_SURVEYS = 3  # of the first iterations, after which what they found stands


class FitModel(Protocol):
    """Attributes:
    readings: (rows, channels), NaN where there is none.
    noise: Like `readings`: their expected standard deviations.
    prior, spread: (parameters,) mean and standard deviation before the fit.
    weakly_known: The indices of those that are held at their prior until the last fit.
    hold: Time between rows [s].
    """

    readings: Array
    noise: Array
    prior: Array
    spread: Array
    weakly_known: Array
    hold: float

    def shoot(self, parameters: Array, starts: Array, rows: Array) -> tuple[Array, Array]:
        """Run lanes from `starts` (lanes, value|rate, channels) through the holds of `rows` (lanes, holds).

        Return the predicted readings (lanes, holds, channels), and the states after each hold, shaped as `starts`
        with holds as a second axis. `parameters` is (lanes, parameters).
        """


class Fit(NamedTuple):
    """Attributes:
    parameters, covariance: (parameters,) and (parameters, parameters).
    misfit: The residuals' size over the sensors' expected noise.
    used, outliers: Counts of readings.
    touched: How many holds were left out, since something touched a body.
    push: The size of a slowly changing acceleration that the model lacks, in the channels' unit over s².
    """

    parameters: Array
    covariance: Array
    misfit: float
    used: int
    outliers: int
    touched: int
    push: float


class Fits(NamedTuple):
    """With the model's weakly known parameters held, and with them free.

    `unseen` is the misfit of the log's last quarter, under parameters that were fitted to the rest.
    """

    plain: Fit
    widened: Fit
    unseen: float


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


class _Linearised(NamedTuple):
    """`residual` is (windows, readings) over their noise, and `misfit` is its typical size."""

    windows: Windows
    residual: Array
    misfit: float


class _Shooting:
    """Gauss–Newton on windows of one `length`. `states` (rows, 2, channels) gives the starts, and gets the answer."""

    def __init__(self, model: FitModel, follows: Array, length: int, states: Array) -> None:
        self._model = model
        self._states = states
        self._rows, self._real = rows, real = _windows(follows, length)
        self._channels = channels = model.readings.shape[1]
        self._starts = states[rows[:, 0] - 1].reshape(len(rows), 2 * channels)
        self._readings = model.readings[rows].reshape(len(rows), length * channels)
        self._noise = model.noise[rows].reshape(self._readings.shape)
        self.valid = real.repeat(channels, axis=1) & ~np.isnan(self._readings)
        self._joined = np.append(real[:-1, -1] & (rows[1:, 0] == rows[:-1, -1] + 1), False)
        # A start's value is unknown to this much. Its rate, and a push, are to what would move it so far in a window.
        self._reach = 100 * float(np.median(model.noise))
        self._process_noise = CALM
        self._touched = np.zeros(len(rows), bool)
        self._duration = length * model.hold
        self._start_units = np.repeat([self._reach, self._reach / self._duration], channels)

    def _linearised(self, parameters: Array) -> _Linearised:
        model = self._model
        windows, length = self._rows.shape
        count = len(parameters)
        channels = self._channels
        units = np.append(model.spread, self._start_units)
        nudges = np.vstack([np.zeros(len(units)), _NUDGE * np.diag(units)])
        lanes = np.hstack([np.tile(parameters, (windows, 1)), self._starts])[:, None] + nudges
        lanes = lanes.reshape(-1, len(units))
        shot, path = model.shoot(
            lanes[:, :count], lanes[:, count:].reshape(-1, 2, channels), self._rows.repeat(len(nudges), 0)
        )
        self._states[self._rows[self._real]] = path[:: len(nudges)][self._real]
        self._states[self._rows[:, 0] - 1] = self._starts.reshape(windows, 2, channels)
        shot = shot.reshape(windows, len(nudges), -1)
        ends = path[:, -1].reshape(windows, len(nudges), -1) / self._start_units
        residual = np.where(self.valid, (self._readings - shot[:, 0]) / self._noise, 0.0)
        freedom = max(1 - self._starts.size / self.valid.sum(), 0.1)
        misfit = max(1.4826 * float(np.median(np.abs(residual[self.valid]))) / freedom**0.5, 0.05)
        weight = self.valid / misfit / np.sqrt(1 + (residual / (_OUTLIER * misfit)) ** 4)
        # A push is small and only a guess, so its effect is taken as that on a free body.
        pushed = np.kron(self._reach * (np.arange(1, length + 1) / length) ** 2 / 2, np.eye(channels))
        pushed_ends = np.kron([0.5, 1.0], np.eye(channels))

        def derivatives(nudged: Array, by_push: Array) -> Array:
            return np.hstack([(nudged[:, 1:] - nudged[:, :1]) / _NUDGE, np.tile(by_push, (windows, 1, 1))])

        jacobian = derivatives(shot, pushed) * (weight / self._noise)[:, None]
        linear = Windows(
            normal=jacobian @ jacobian.mT,
            pull=np.matvec(jacobian, weight * residual),
            ends=derivatives(ends, pushed_ends).mT,
            gaps=ends[:, 0] - np.roll(self._starts, -1, axis=0) / self._start_units,
            joined=self._joined,
        )
        return _Linearised(linear, residual, misfit)

    def misfit_under(self, parameters: Array) -> float:
        """With only the starts fitted, each on its own."""
        fixed = Gaussian(np.zeros(len(parameters)), _HELD**2 * np.eye(len(parameters)))
        for _ in range(_SURVEYS):
            windows, _, misfit = self._linearised(parameters)
            found, _ = smooth(windows._replace(joined=np.zeros_like(windows.joined)), fixed, CALM)
            self._starts = self._starts + found[:, len(parameters) : -self._channels].clip(-1, 1) * self._start_units
        return misfit

    def refine(self, parameters: Array, progress: Progress, loose: Fit | None = None, widen: bool = False) -> Fit:
        """With free starts, or tied ones if a `loose` fit is given. To `widen` frees the weakly known parameters."""
        model = self._model
        count = len(parameters)
        scale = np.outer(model.spread, model.spread)
        deviations = np.ones(count)
        deviations[model.weakly_known] = 1.0 if widen else _HELD
        last_size = 0.0
        for iteration in range(_ITERATIONS):
            windows, residual, misfit = self._linearised(parameters)
            if loose and not widen and iteration < _SURVEYS:
                self._process_noise, self._touched = survey(
                    windows, Gaussian(np.zeros(count), loose.covariance / scale)
                )
            touched = self._touched
            windows.normal[touched] = windows.pull[touched] = 0.0
            joined = windows.joined & ~touched & ~np.roll(touched, -1) & bool(loose)
            prior = Gaussian((model.prior - parameters) / model.spread, np.diag(deviations**2))
            found, covariance = smooth(windows._replace(joined=joined), prior, self._process_noise)
            step = found[-1, :count]
            moves = found[:, count : -self._channels]
            shrink = 1 / max(float(np.abs(step).max()), 1.0)
            parameters = parameters + shrink * step * model.spread
            self._starts = self._starts + shrink * moves.clip(-1, 1) * self._start_units
            progress(0.5 ** (iteration + 1))
            size = float(step @ np.linalg.solve(covariance, step))
            # A widened fit may set out from a ridge, where the steps are small too. But there they grow.
            is_leaving = widen and size > last_size
            if size < (1.0 if loose else 10.0) and np.abs(moves).max() < 0.05 and not is_leaving:
                break
            last_size = size
        progress(0.5 ** (iteration + 1))
        used = self.valid & ~touched[:, None]
        return Fit(
            parameters=parameters,
            covariance=covariance * scale,
            misfit=misfit,
            used=int(used.sum()),
            outliers=int((np.abs(residual[used]) > _OUTLIER * misfit).sum()),
            touched=int(self._real[touched].sum()),
            push=float(self._process_noise.push[0]) * self._reach / self._duration**2,
        )


def fit(
    model: FitModel, follows: Array, lengths: tuple[int, ...], progress: Progress = lambda done: None
) -> Fits | None:
    """Fit on free windows of each of `lengths` holds, in order, until a longer one fits worse. Then tie them together.

    None if the log has too few consecutive readings.
    """
    guess = filled(model.readings)
    states = np.stack([guess, np.zeros_like(guess)], axis=1)
    each = part_of(progress, 1 / (len(lengths) + 1 + bool(len(model.weakly_known))))
    early = follows & (np.cumsum(follows) <= 0.75 * follows.sum())
    shooting = _Shooting(model, early, length := lengths[0], states)
    if shooting.valid.sum() < _LEAST_READINGS:
        return None
    loose = shooting.refine(model.prior, each)
    for done, longer in enumerate(lengths[1:], 2):
        found = _Shooting(model, early, longer, states).refine(loose.parameters, each)
        if not found.misfit < max(1.2 * loose.misfit, 1.2):
            each(len(lengths) - done)
            break
        length, loose = longer, found
    unseen = 0.0
    for size in lengths[: lengths.index(length) + 1]:  # the short windows find the starts of the long ones
        if (late := _Shooting(model, follows & ~early, size, states)).valid.sum() >= _LEAST_READINGS:
            unseen = late.misfit_under(loose.parameters)
    shooting = _Shooting(model, follows, length, states)
    loose = shooting.refine(loose.parameters, lambda done: None)
    plain = shooting.refine(loose.parameters, each, loose)
    widened = shooting.refine(plain.parameters, each, loose, widen=True) if len(model.weakly_known) else plain
    return Fits(plain, widened, unseen)
