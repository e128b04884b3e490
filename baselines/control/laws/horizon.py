"""The blocks of time that `mpc` plans over, and what a plan costs.

Each coordinate is a double integrator, whose acceleration is constant within a block. Matrices here act on one
coordinate's vector of 2 + `BLOCKS` entries: its error, its rate, and its acceleration in each block.
"""

from typing import NamedTuple

import numpy as np

from baselines.control.planning.path import weights_at
from magswarm_env.base.checks import Array

BLOCKS = 7
_REST = 30.0  # the weight of a rate that is left at the end of the plan, which stands in for the need to stop


class _Motion(NamedTuple):
    """Each (times, 2 + blocks)."""

    error: Array
    rate: Array
    acceleration: Array


class Horizon:
    """Blocks that grow by a fixed ratio from one `hold`, and together last `duration` [s] or two holds each.

    Attributes:
        lengths: (blocks,) [s].
        duration: [s].
        checks: (checks,) the middle and the end of each block, at which keep-out zones are kept [s].
        displacement: (checks, blocks) how far a unit of each block's acceleration has moved a coordinate by then [s²].
    """

    def __init__(self, hold: float, duration: float) -> None:
        from scipy.optimize import brentq

        powers = np.arange(BLOCKS)
        holds = max(duration / hold, 2 * BLOCKS)
        self.lengths: Array = hold * brentq(lambda growth: (growth**powers).sum() - holds, 1.0, holds) ** powers
        self._ends = np.cumsum(self.lengths)
        self.duration = float(self._ends[-1])
        self.checks = np.sort(np.concatenate([self._ends - self.lengths / 2, self._ends]))
        self.displacement = self._motion(self.checks).error[:, 2:].copy()

    def _motion(self, times: Array) -> _Motion:
        since = times[:, None] - (self._ends - self.lengths)
        weights = weights_at(np.append(0.0, self._ends), times)
        one = np.ones((len(times), 1))
        zero = np.zeros((len(times), 1))
        return _Motion(
            error=np.hstack([one, times[:, None], weights.value]),
            rate=np.hstack([zero, one, weights.rate]),
            acceleration=np.hstack([zero, zero, (since > 0) & (since <= self.lengths)]),
        )

    def cost(self, rate: float) -> Array:
        """(2 + blocks, 2 + blocks) the integral of `e² + 2 ė²/k² + ë²/k⁴`. Its best feedback has both poles at −k."""
        nodes, weights = np.polynomial.legendre.leggauss(3)
        motion = self._motion((self._ends[:, None] + self.lengths[:, None] * (nodes - 1) / 2).ravel())
        spans = (self.lengths[:, None] * weights / 2).reshape(-1, 1)
        terms = zip((1.0, 2 / rate**2, 1 / rate**4), motion, strict=True)
        running = sum(weight * each.T @ (spans * each) for weight, each in terms)
        last_rate = self._motion(self._ends[-1:]).rate
        return running + _REST * self.duration**3 * last_rate.T @ last_rate
