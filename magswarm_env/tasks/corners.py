"""The draws from a task's ranges that come nearest to breaking a rule. If these are sound, no episode is refused."""

import re
from collections.abc import Callable, Sequence

from magswarm_env.tasks.parts import Range

_WORSE_IF_SMALL = re.compile(r"\.(mass|inertia|range_period|demagnetisation)\b")
_NOISE_DISTANCE = re.compile(r"sensors\.range_noise\.(\d+)\.0+")


def corners(ranges: Sequence[Range]) -> dict[tuple[float, ...], str]:
    """The values of each distinct corner, and the words that name it in a message."""
    picks: dict[str, Callable[[Range], float]] = {
        "every range at its min": lambda each: each.min,
        "every range at its max": lambda each: each.max,
        "the ranges at their hardest ends": lambda each: _hardest(each, mirrored=False),
        "some ranges at their min and some at their max": lambda each: _hardest(each, mirrored=True),
    }
    found: dict[tuple[float, ...], str] = {}
    for name, pick in picks.items() if ranges else ():
        found.setdefault(tuple(map(pick, ranges)), name)
    return found


def _hardest(each: Range, mirrored: bool) -> float:
    """The lightest bodies, with the largest coils and disturbances.

    Two rules can break either way, so there is a `mirrored` corner too: a small radius may leave a thick winding no
    bore, and a distance in the table of noise may pass the one before it or the one after.
    """
    if row := _NOISE_DISTANCE.fullmatch(each.key):
        return each.max if int(row[1]) % 2 == mirrored else each.min
    if _WORSE_IF_SMALL.search(each.key) or (mirrored and ".radius" in each.key):
        return each.min
    return max(each.min, each.max, key=abs)
