"""What the catalogue, the tuner and the boards know of a baseline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from baselines.control.tuning import MAY_BE_ZERO
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import InputError, brief, finite_array, positive_number, whole_number

Ranges = Mapping[str, tuple[float, ...]]  # see `Baseline.tuning`


def check_ranges(owner: str, ranges: object) -> None:
    """Raise unless they can be the `tuning` of a policy."""
    if not isinstance(ranges, Mapping):
        raise InputError(f"the tuning of {owner} maps each gain to values, as in {{'rate': (0.1, 0.2, 0.4)}}")
    for gain, values in ranges.items():
        given = finite_array(f"the range of {gain} in {owner}", values, (..., len(np.atleast_1d(values))))
        if given.ndim != 1 or not len(given) or (np.diff(given, prepend=0) <= 0).any():
            raise InputError(f"the range of {gain} in {owner} must be positive and rising, got {brief(values)}")


def is_whole(values: tuple[float, ...]) -> bool:
    """Whether a gain with this range takes only whole numbers."""
    return all(isinstance(value, int) for value in values)


def _every_task(task: Task) -> bool:
    return True


def _nothing(task: Task) -> None:
    return None


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """A named way to make a policy for a task.

    Attributes:
        name: What `make` and `--policy` call it.
        summary: One line, for `magswarm list`.
        build: `build(task, **options)` makes the policy. It takes each name in `options` and in `tuning` as a keyword,
            and needs none of them.
        supports: Whether it runs on a task. It must be quick, and load no kernel.
        needs: What a task that it does not support lacks. It completes "NAME needs ...".
        options: The keywords that `make` passes on. One with "coil_model" is also tried with flipped bits.
        tuning: For each gain, which `make` and the tuner may set, the values from which the tuner sets out. They are
            positive and rising. If they are all of type int, the gain is a whole number.
        bounds: Those that its law has on the ground: "contraction" if it declares `Rates`, and "predicted" if it is
            linear. A result without them has been edited.
        remark: What every table must say of its row on a task, if anything.
        same_as: The baseline that is the very same controller on a task, if any, so that only one need be flown.
    """

    name: str
    summary: str
    build: Callable[..., Policy]
    supports: Callable[[Task], bool] = _every_task
    needs: str = "something"
    options: tuple[str, ...] = ()
    tuning: Ranges = field(default_factory=dict)
    bounds: tuple[str, ...] = ()
    remark: Callable[[Task], str | None] = _nothing
    same_as: Callable[[Task], "Baseline | None"] = _nothing

    def __post_init__(self) -> None:
        check_ranges(self.name, self.tuning)

    def checked_gain(self, gain: str, value: object) -> float:
        """`value`, if that keyword of `tuning` can take it."""
        if is_whole(self.tuning[gain]):
            return whole_number(gain, value, 1)
        return positive_number(gain, value, or_zero=gain in MAY_BE_ZERO)
