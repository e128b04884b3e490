"""Windings whose peak is far below that of the others in their coil.

The least power takes no account of peaks. It would lean on such a winding, and the whole command would then be scaled
back to almost nothing.
"""

import functools

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics import Coil

_WEAK = 0.1  # of the largest peak in the coil


def weak_windings(coil: Coil) -> Array:
    """(3,) booleans."""
    peaks = coil.peak_dipole
    return (peaks > 0) & (peaks <= _WEAK * peaks.max())


@functools.lru_cache(maxsize=256)
def spared(coil: Coil) -> Coil:
    """`coil` for an allocator: each weak winding costs as much at its peak as the strongest does at its own."""
    weak = weak_windings(coil)[: coil.axes]
    if not weak.any():
        return coil
    at_peak = (coil.power_weight * coil.peak_dipole**2)[: coil.axes]
    factors = np.where(weak, np.maximum(at_peak[coil.peak_dipole.argmax()] / at_peak, 1.0), 1.0)
    return coil.model_copy(update={"resistance": tuple((factors * coil.resistance).tolist())})
