"""What a kind of start must say: where the bodies are as an episode begins. All is in SI and the world frame."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from magswarm_env.base.checks import Array, Frozen
from magswarm_env.tasks.setup import Setup


class Placement(NamedTuple):
    """The bodies of one episode. A start may change the first four, which are checked as the options of `reset` are."""

    position: Array  # (n, 3) [m]
    velocity: Array  # (n, 3) [m/s]
    rotation: Array  # (n, 3, 3) body to world
    angular_velocity: Array  # (n, 3) [rad/s]
    mass: Array  # (n,) as the scenario has drawn them [kg]


class Start(Frozen):
    """A rule for the start of each episode."""

    @abstractmethod
    def place(self, task: Setup, drawn: Placement, rng: np.random.Generator) -> Placement:
        """`drawn` with this rule applied. All its chance must come from `rng`, which the episode's seed fixes."""

    def check(self, task: Setup) -> None:
        """Raise `InputError` if this cannot be a start of `task`."""
