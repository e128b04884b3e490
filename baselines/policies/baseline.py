"""What the catalogue, the tuner and the boards know of a baseline."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from baselines.policy import Policy
from magswarm_env import Task


def _every_task(task: Task) -> bool:
    return True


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
        tuning: For each keyword that a tuner may set, the values to try, in rising order.
    """

    name: str
    summary: str
    build: Callable[..., Policy]
    supports: Callable[[Task], bool] = _every_task
    needs: str = "something"
    options: tuple[str, ...] = ()
    tuning: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
