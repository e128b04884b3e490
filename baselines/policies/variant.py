"""A baseline with gains of the user's choice, and the text that names it: "pid,damping=0.9,rate=0.2"."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from baselines.policies.catalogue import find, is_shipped, make
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import InputError, brief, choose

_NUMBER = r"[-+]?(?:\d{1,30}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_GAIN = re.compile(rf"\s*(\w+)\s*=\s*({_NUMBER})\s*")


class Variant(NamedTuple):
    """The baseline `name` with these `gains`. With none it is the baseline as it is shipped."""

    name: str
    gains: Mapping[str, float]

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "NAME" or "NAME,GAIN=VALUE,...", checked."""
        name, *parts = text.split(",")
        baseline = find(name)
        if parts and not baseline.tuning:
            raise InputError(f"{name} has no gains to set, got {brief(text)}")
        gains = {}
        for part in parts:
            if not (match := _GAIN.fullmatch(part)):
                raise InputError(f"a gain of {name} is written as GAIN=NUMBER, with a decimal point; got {brief(part)}")
            gain = choose(f"gain of {name}:", match[1], baseline.tuning)
            if gain in gains:
                raise InputError(f"{gain} is given twice in {brief(text)}")
            gains[gain] = baseline.checked_gain(gain, int(match[2]) if match[2].isdecimal() else float(match[2]))
        return cls(name, gains)

    @property
    def text(self) -> str:
        """One spelling for each variant, which `parse` reads back exactly."""
        return ",".join([self.name, *(f"{gain}={value!r}" for gain, value in sorted(self.gains.items()))])

    def make(self, task: Task, **options: object) -> Policy:
        """See `baselines.make`."""
        return make(self.name, task, **self.gains, **options)


def baseline_in(text: str) -> str | None:
    """The baseline that `text` names, with or without gains. None for anything else, such as a file."""
    name, *parts = text.split(",")
    return name if is_shipped(name) and all(map(_GAIN.fullmatch, parts)) else None
