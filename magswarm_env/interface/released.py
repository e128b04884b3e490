"""How the first release laid out a pickled env, for which the env of today is then built anew."""

from typing import Any, NamedTuple

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.physics.rigid import DRAWN


class ReleasedEpisodes(NamedTuple):
    """`memory` has the arrays in the order of that release's snapshots."""

    lanes: int
    horizon: int
    started: bool
    memory: tuple[Array, ...]


def is_released(attributes: dict[str, Any]) -> bool:
    """Whether the pickled attributes of an env or a wrapper are the first release's, which had a plain `task`."""
    return "task" in attributes and "_task" not in attributes


def released_episodes(attributes: dict[str, Any]) -> ReleasedEpisodes:
    """From an env's. Its loop and its simulator have that release's attributes, so none of their methods is called."""
    loop = vars(attributes["_batch"])
    simulator = vars(attributes["_simulator"])
    memory = [loop[name] for name in ("steps", "amplitudes", "power", "_queue")]
    memory += loop["_out"]
    memory += [simulator[name] for name in ("path", "drawn", "_streams", "touched", "values") if name in simulator]
    return ReleasedEpisodes(len(loop["lanes"]), loop["horizon"], attributes["_started"], tuple(memory))


def with_new_fields(array: Array) -> Array:
    """One array of an env's memory. That release's `DRAWN` had no torque."""
    if array.dtype.names != tuple(name for name in DRAWN.names or () if name != "torque"):
        return array
    from numpy.lib.recfunctions import require_fields

    return require_fields(array, DRAWN)


def with_marks(saved: tuple[Array, ...], memory: tuple[Array, ...]) -> tuple[Array, ...]:
    """That release's `saved` memory lacked the marks, which end today's. Its success counts from the next hold on."""
    return (*saved, np.ones_like(memory[-1])) if len(saved) == len(memory) - 1 else saved
