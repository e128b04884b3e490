"""A policy with gains of the user's choice, and the text that names it: "pid,damping=0.9,rate=0.2"."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, Self

from baselines.policies.catalogue import find, is_known, make
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import InputError, brief, choose

_NUMBER = r"[-+]?(?:\d{1,30}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_GAIN = re.compile(rf"\s*(\w+)\s*=\s*({_NUMBER})\s*")


class Variant(NamedTuple):
    """The policy `name` with these `gains`. With none it has its defaults."""

    name: str
    gains: Mapping[str, float]

    @classmethod
    def split(cls, text: str) -> Self:
        """From "NAME" or "NAME,GAIN=VALUE,...", where NAME has no comma after its last colon. It is not looked up."""
        place, colon, rest = text.rpartition(":")
        last, *parts = rest.split(",")
        name = place + colon + last
        gains = {}
        for part in parts:
            if not (match := _GAIN.fullmatch(part)):
                raise InputError(f"a gain of {name} is written as GAIN=NUMBER, with a decimal point; got {brief(part)}")
            if match[1] in gains:
                raise InputError(f"{match[1]} is given twice in {brief(text)}")
            gains[match[1]] = int(match[2]) if match[2].isdecimal() else float(match[2])
            if math.isinf(gains[match[1]]):
                raise InputError(f"{match[1]} must be finite, got {brief(match[2])}")
        return cls(name, gains)

    @classmethod
    def parse(cls, text: str) -> Self:
        """As `split`, for a baseline, and checked."""
        baseline = find(text.partition(",")[0])
        if "," in text and not baseline.tuning:
            raise InputError(f"{baseline.name} has no gains to set, got {brief(text)}")
        gains = cls.split(text).gains
        for gain in gains:
            choose(f"gain of {baseline.name}:", gain, baseline.tuning)
        return cls(baseline.name, {gain: baseline.checked_gain(gain, value) for gain, value in gains.items()})

    @property
    def text(self) -> str:
        """One spelling for each variant, which `split` reads back exactly."""
        return ",".join([self.name, *(f"{gain}={value!r}" for gain, value in sorted(self.gains.items()))])

    def make(self, task: Task, **options: object) -> Policy:
        """See `baselines.make`."""
        return make(self.name, task, **self.gains, **options)


def baseline_in(text: str) -> str | None:
    """The baseline that `text` names, with or without gains. None for anything else, such as a file."""
    name, *parts = text.split(",")
    return name if is_known(name) and all(map(_GAIN.fullmatch, parts)) else None
