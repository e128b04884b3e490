"""Which policy a record is of."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.policies import oracle
from magswarm_env.base.checks import Frozen, Many

# For each of a fixed set of observations, two numbers that sum up the action.
Signature = Many[tuple[float, float]]

_ROUNDING = 3e-5  # of an action's peak
_RELEASES = 2e-3  # by which a baseline's action may change between releases: 0.1% of its range
_TIPPED = 1 / 8  # the share of actions that rounding may move further, at a threshold or under a square root


def act_alike(first: Sequence[Sequence[float]], second: Sequence[Sequence[float]], within: float = _ROUNDING) -> bool:
    """Whether two signatures differ by no more than rounding can explain."""
    if len(first) != len(second) or not first:
        return len(first) == len(second)
    return bool(np.mean(np.abs(np.subtract(first, second)).max(axis=1) > within) <= _TIPPED)


class PluginUse(Frozen):
    """A plug-in that a record needs.

    Attributes:
        name: Of its module, or "__main__" for the script that made the record.
        digest: A hash of its code; None for such a script.
        gives: What the record takes from it, such as "disturbance gust".
    """

    name: str
    digest: str | None
    gives: Many[str]

    @property
    def label(self) -> str:
        return f"{self.name} {(self.digest or '')[:8]}".strip()


Plugins = Annotated[Many[PluginUse], Field(exclude_if=lambda plugins: not plugins)]


def task_plugins(plugins: Sequence[PluginUse]) -> tuple[str, ...]:
    """The labels of those that give a part of the task. Another version of one makes another problem."""
    return tuple(
        each.label for each in plugins if any(not part.startswith(("baseline ", "metric ")) for part in each.gives)
    )


class Identity(Frozen):
    """What tells two policies, and two versions of one, apart. A record's `policy_digest` adds the policy's code.

    Attributes:
        baseline: The name of the shipped baseline that ran, if one did. It then has no origin, behaviour or data.
        origin: A hash of where the policy was found: its file and attribute, or its class and the working folder.
        behaviour: A hash of its actions in the check episodes, which any rounding changes. None if it was stopped.
        signature: Its answers to fixed observations, which rounding leaves alike and other gains do not. Empty if it
            does not repeat itself, and in an older record.
        data: A short hash of each file of data or weights that it read, by the file's name.
        data_digest: SHA-256 of all those, if there are any.
        decentralised: Whether each body was flown from its local observation alone. Such rows have their own board.
        notes: What was assumed in scoring it, and what went wrong outside its scored episodes.
    """

    baseline: str | None = None
    origin: str | None = None
    behaviour: str | None = None
    signature: Signature = ()
    data: dict[str, str] = Field(default_factory=dict)
    data_digest: str | None = None
    decentralised: bool = False
    notes: Many[str] = ()

    @property
    def is_oracle(self) -> bool:
        """Whether it is the shipped oracle, with any gains."""
        return (self.baseline or "").partition(",")[0] == oracle.NAME

    def acts_otherwise(self, other: "Identity") -> bool:
        """Whether the signatures show that. Both must be of the same task."""
        within = _RELEASES if self.baseline and other.baseline else _ROUNDING
        return bool(self.signature and other.signature) and not act_alike(self.signature, other.signature, within)

    def has_other_data(self, other: "Identity") -> bool:
        """Whether a file that both have read differs. Each task may have its own, but an older record names none."""
        if self.data and other.data:
            return any(self.data[name] != other.data[name] for name in self.data.keys() & other.data.keys())
        return None not in (self.data_digest, other.data_digest) and self.data_digest != other.data_digest
