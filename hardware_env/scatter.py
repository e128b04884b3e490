"""How much a sensor's readings scatter: a live one is noisy, and stays so."""

import math
from collections import deque

import numpy as np

_WINDOWS = np.array([8, 12, 16, 24, 32, 48, 64, 96, 128])  # of readings
_KEPT = 384
_LEAST_BENDS = 24  # that tell how noisy it has been
_RECENT = 32  # bends that tell how noisy it is now, once there are as many as the shortest window
_MEDIAN_SIZE = 0.674  # of a normal variable, in deviations
_MEAN_SIZE = 0.8
_LARGEST_BEND = 2.5  # deviations, so that wild readings and sharp moves count for little
_CLEARLY_NOISIER = 1.5
_QUIETEST = 0.9  # of its own noise so far: what a live sensor keeps
_NOISIEST = 5.0  # times the task's noise: the most that a sensor is taken to have
_TOO_QUIET = 20.0  # the negative logarithm of the chance that a live sensor is so


class Scatter:
    """The last few hundred readings of a sensor that rounds to `step`, and whose values repeat after `period`."""

    def __init__(self, step: float, period: float) -> None:
        self._step = step
        self._period = period
        self._values: deque[float] = deque(maxlen=_KEPT)
        self._bends: deque[float] = deque(maxlen=_KEPT)  # over the task's noise

    def add(self, value: float, expected: float) -> None:
        """A reading, for which the task has the noise `expected`."""
        values = self._values
        values.append(values[-1] + math.remainder(value - values[-1], self._period) if values else value)
        if len(values) > 2:  # a second difference has six times a reading's variance
            self._bends.append(abs(values[-3] - 2 * values[-2] + values[-1]) / math.sqrt(6) / expected)

    def excess(self) -> float:
        """The sensor's noise over the task's, if it is clearly more, and else 1."""
        bends = sorted(list(self._bends)[-_RECENT:])
        seen = bends[len(bends) // 2] / _MEDIAN_SIZE if len(bends) >= _WINDOWS[0] else 1.0
        return min(seen, _NOISIEST) if seen > _CLEARLY_NOISIER else 1.0

    def is_frozen(self, expected: float) -> bool:
        """Whether the last readings lie closer together than its noise until then could explain."""
        before = len(self._bends) - _WINDOWS
        usable = before >= np.maximum(_WINDOWS, _LEAST_BENDS)
        windows, before = _WINDOWS[usable], before[usable]
        sizes = np.minimum(self._bends, _LARGEST_BEND).cumsum()[before - 1] / before
        own = np.minimum(sizes / _MEAN_SIZE, 1) * expected
        latest = np.array(self._values)[::-1] - self._values[-1]
        squares = (latest**2).cumsum()[windows - 1] - latest.cumsum()[windows - 1] ** 2 / windows
        ratio = (squares / (windows - 1) + self._step**2 / 12 + 1e-30) / ((_QUIETEST * own) ** 2 + 1e-30)
        ratio = np.minimum(ratio, 1)
        return bool(((windows - 1) / 2 * (ratio - 1 - np.log(ratio)) > _TOO_QUIET).any())  # Chernoff's bound on χ²
