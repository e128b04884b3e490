"""What a law for one body does in a square lattice of any size, from the lattice's modes and with no episode.

A mode is a standing wave, so a body's neighbours do what it does, but for a phase. That closes the loop round one body.
The mode enters only by its eigenvalue λ of the graph's Laplacian, since the law is taken to treat both ways alike.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from leaderboards.bounds.body_law import BodyLaw
from leaderboards.bounds.noise import reading_errors
from leaderboards.metrics.windows import steady_step
from leaderboards.results.episode import to_digits
from magswarm_env import Task
from magswarm_env.base.checks import Array
from magswarm_env.loop.estimator import corrected, filter_gains
from magswarm_env.simulator.scenario import scenario_ranges

MOST_SIDE = 1000
_DIGITS = 2  # of an eigenvalue. Modes that share them are taken to be alike
_CHECKED = 32  # eigenvalues of each size, from its least to its greatest
_TIMES = 40  # in the scored window
_SAMPLES = 33
_MOST_GROWTH = 20.0  # times e, through the horizon. Beyond that no error is worked out
_STILL = 1e-12  # a pole this near to the unit circle does not decay


class Forecast(NamedTuple):
    """For a lattice of so many `bodies`.

    Attributes:
        decay: The rate at which its slowest mode dies away [1/s]. It is negative if that grows.
        eigenvalue: That mode's.
        score: The median, over episodes, of the steady error over its tolerance.
    """

    bodies: int
    decay: float
    eigenvalue: float
    score: float


def _eigenvalues(side: int) -> Array:
    """(side,) of a row of bodies. A lattice has the sums of two."""
    return 2 - 2 * np.cos(np.pi * np.arange(side) / side)


def _rounded(eigenvalues: Array) -> Array:
    """They lie between 0 and 8, and a loop changes most near either end."""
    rounded = np.vectorize(to_digits)
    return np.where(eigenvalues < 4, rounded(eigenvalues, _DIGITS), 8 - rounded(8 - eigenvalues, _DIGITS))


class Modes:
    """A mode's state is a body's displacement and rate, their estimates, the messages under way, and its memory.

    Attributes:
        decay: From an eigenvalue, as in `Forecast`.
    """

    def __init__(self, law: BodyLaw, task: Task) -> None:
        from scipy.linalg import expm

        assert task.orbit is not None
        self._law = law
        self._task = task
        self._spread = functools.cache(self._find_spread)
        self.decay = functools.cache(self._find_decay)
        moving = np.eye(9, k=3)
        moving[:6, :6] = task.orbit.matrix
        # A reading is the mean of those in a hold, the last of which is at its end.
        ages = np.arange(max(round(task.hold / task.sensors.range_period), 1)) * task.sensors.range_period
        self._age = ages.mean()
        self._step = expm(moving * task.hold)[:6]
        self._read = expm(moving * (task.hold - ages[:, None, None]))[:, :3].mean(axis=0)

    def _loop(self, eigenvalue: float) -> Array:
        """(state, state + 6) one hold. The last columns are for a steady acceleration, and for a reading's error."""
        task, (matrix, opposite, messages) = self._task, self._law
        slots = len(opposite)
        outputs = slots * (3 + messages)
        sizes = [6, 3, 3, slots * messages, len(matrix) - outputs, 3 * task.delay, 3]
        true, error, rate, sent, memory, waiting, slope, noise = np.split(np.eye(sum(sizes) + 3), np.cumsum(sizes))
        wavenumber = math.acos(max(1 - eigenvalue / 4, -1))  # along the diagonal, which reaches every eigenvalue
        phases = np.exp(1j * wavenumber * np.sign(opposite - np.arange(slots)))
        from_neighbour = phases[:, None] * np.eye(slots)[opposite]
        across = (np.kron(phases[:, None] - 1, each) for each in (error, rate))
        answer = matrix @ np.vstack([*across, np.kron(from_neighbour, np.eye(messages)) @ sent, memory])
        # An edge exerts the mean of what its two ends ask for.
        asked = np.kron((from_neighbour - np.eye(slots)).sum(axis=0) / 2, np.eye(3)) @ answer[: 3 * slots]
        queue = np.vstack([asked, waiting])
        start = np.vstack([true, queue[-3:] + slope])
        gains = filter_gains(task.sensors.position_bandwidth, task.hold)
        estimates = corrected((error, rate), self._read @ start + noise, self._age, gains, task.hold)
        return np.vstack([self._step @ start, *estimates, answer[3 * slots :], queue[:-3]])

    def _find_decay(self, eigenvalue: float) -> float:
        pole = np.abs(np.linalg.eigvals(self._loop(eigenvalue)[:, :-6])).max()
        return 0.0 if abs(pole - 1) < _STILL else -math.log(pole) / self._task.hold

    def largest_side(self) -> int:
        """Of the lattices in which every mode decays, and in all smaller ones. It is 1 if there is none."""
        for side in range(2, MOST_SIDE + 1):
            row = _eigenvalues(side)
            if min(map(self.decay, _rounded(np.geomspace(row[1], 2 * row[-1], _CHECKED)).tolist())) <= 0:
                return side - 1
        return MOST_SIDE

    def _find_spread(self, eigenvalue: float) -> Array:
        """(3 · times, 3 · times) a root of the covariance of a mode's displacement through the scored window [m]."""
        task = self._task
        transition, of_slope, of_noise = np.split(self._loop(eigenvalue), [-6, -3], axis=1)
        seen = np.eye(3, len(transition))[None]  # the displacement so many holds after a state
        while len(seen) <= task.steps:
            seen = np.concatenate([seen, (seen.reshape(-1, len(transition)) @ transition).reshape(seen.shape)])
            transition = transition @ transition
        times = np.linspace(steady_step(task), task.steps, _TIMES).astype(int)
        ranges = scenario_ranges(task)[0]
        # A uniform draw's variance is a third of its spread's square. The first estimate is the first reading.
        steady = [
            (seen[times, :, :3] + seen[times, :, 6:9]) * ranges["position_spread"],
            seen[times, :, 3:6] * ranges["velocity_spread"],
            np.cumsum(seen @ of_slope, axis=0)[times - 1] * ranges["slope_spread"],
        ]
        noise = (seen @ of_noise).real * reading_errors(task, task.target).deviation[:3] / math.sqrt(eigenvalue)
        lags = times[:, None] - 1 - np.arange(task.steps)
        white = (noise[lags] * (lags >= 0)[..., None, None]).swapaxes(1, 2).reshape(3 * _TIMES, -1)
        sources = np.hstack([np.concatenate(steady, axis=2).real.reshape(3 * _TIMES, -1) / math.sqrt(3), white])
        variances, directions = np.linalg.eigh(sources @ sources.T)
        return directions * np.sqrt(variances.clip(0))

    def forecast(self, side: int) -> Forecast:
        """The score is from Gaussian samples of all modes, which are put together to find the worst edge."""
        from scipy.fft import idctn

        eigenvalues = _rounded(np.add.outer(*[_eigenvalues(side)] * 2))
        distinct = np.unique(eigenvalues)[1:].tolist()  # a common motion changes no edge
        modes = np.zeros((side, side, _SAMPLES, 3 * _TIMES), np.float32)
        rng = np.random.default_rng(0)
        decay, slowest = min((self.decay(each), each) for each in distinct)
        if decay * self._task.horizon < -_MOST_GROWTH:
            return Forecast(side**2, decay, slowest, math.inf)
        for eigenvalue in distinct:
            own = eigenvalues == eigenvalue
            modes[own] = rng.standard_normal(modes[own].shape) @ self._spread(eigenvalue).T
        bodies = idctn(modes, axes=(0, 1), norm="ortho").reshape(side, side, _SAMPLES, _TIMES, 3)
        edges = [np.linalg.norm(np.diff(bodies, axis=axis), axis=4).max(axis=(0, 1, 3)) for axis in (0, 1)]
        return Forecast(side**2, decay, slowest, float(np.median(np.maximum(*edges))) / self._task.position_tolerance)
