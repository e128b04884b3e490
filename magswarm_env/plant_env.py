"""The single env over a plant that is not the simulator. Another package needs nothing else of the env's insides."""

from abc import ABC, abstractmethod
from typing import Any, NoReturn

from magswarm_env.base.checks import Array, InputError
from magswarm_env.env import MagSwarmEnv
from magswarm_env.loop.plant import Plant
from magswarm_env.loop.rules import COLLISION, HORIZON
from magswarm_env.simulator.state import State, to_state


class PlantEnv(MagSwarmEnv, ABC):
    """The simulator's spaces, limits, estimator, reward and endings, over a plant of one lane that cannot be rewound.

    A subclass gives `make_plant` and `prepare_episode`. It may add to what a hold reports.
    """

    @abstractmethod
    def make_plant(self) -> Plant:
        """The plant for `self.task`. It is called once, as the env is made."""

    @abstractmethod
    def prepare_episode(self, seed: int | None, options: dict[str, Any]) -> None:
        """Do the work of `reset`, with its arguments: bring the bodies to a start, and then call `begin_run`."""

    def plant_info(self) -> dict[str, Any]:
        """What to add to every `info`."""
        return {}

    def foresees_contact(self) -> bool:
        """Whether the last hold is to end the episode as a collision, unless it has failed in another way."""
        return False

    def plant_states(self) -> Array:
        """(n,) `STATE` records for `state`: by default the plant's own, at the end of the last hold."""
        return self._batch.plant.path[0, 1]

    def begin_run(self) -> None:
        """Restart the plant, the clock and the estimator, and take the first readings."""
        self._batch.restart(self._batch.lanes)
        self._batch.step()

    def abandon_episode(self) -> None:
        """Make the next `step` ask for a `reset`."""
        self._started = False

    @property
    def elapsed(self) -> float:
        """From `begin_run` to the end of the last hold [s]."""
        return self._batch.steps.item() * self.task.hold

    @property
    def state(self) -> State:
        """A copy of what the plant knows, which need not be the truth."""
        self._require_start("reading the state")
        batteries = self._batch.batteries
        return to_state(self.plant_states(), self.elapsed, batteries.charge[0] if batteries else None)

    def snapshot(self) -> NoReturn:
        """A rig cannot be rewound."""
        raise InputError("a rig cannot be rewound or copied: snapshot, restore and pickle are for the simulator")

    def restore(self, snapshot: object) -> NoReturn:
        """See `snapshot`."""
        self.snapshot()

    def __getstate__(self) -> NoReturn:
        self.snapshot()

    def _make_plant(self, size: int) -> Plant:
        return self.make_plant()

    def _make_privileged(self) -> NoReturn:
        raise InputError("a rig does not know its true state: privileged_info is for the simulator")

    def _make_breakdown(self) -> NoReturn:
        raise InputError("a rig does not know its true state: detailed_info is for the simulator")

    def _reset(self, lanes: Array, seeds: list[int | None], options: dict[str, Any] | None) -> None:
        self.prepare_episode(seeds[0], dict(options or {}))
        self._started = True

    def _report(self) -> tuple[float, dict[str, Any]]:
        reward, info = super()._report()
        if self.elapsed and info["ending"] <= HORIZON and self.foresees_contact():
            self._batch.ending[0] = info["ending"] = COLLISION
            reward = 0.0
            info |= {"cost": 1.0, "is_success": False}
        return reward, info | self.plant_info()
