"""An episode's start and hidden draws as one list of numbers, which the evaluator may choose in place of the seed."""

import numpy as np

from magswarm_env.base.checks import Array
from magswarm_env.simulator.draws import part_numbers
from magswarm_env.simulator.scenario import scenario_numbers
from magswarm_env.tasks import Task

EDGE = 1 - 1e-6  # a range does not have its upper end


class Dice:
    """Each number says where a draw lies in its range, from −1 to 1. What a task's `starts` draw is not among them.

    Attributes:
        names: Of the numbers.
        numbers: (lanes, names) those of the next episodes. A NaN is left to the seed, and then filled in.
    """

    def __init__(self, task: Task, size: int = 0) -> None:
        blocks = {"scenario": scenario_numbers(task)}
        blocks["ranges"] = [f"ranges.{each.key}" for each in task.randomised]
        self.names: list[str] = []
        self._places = {}
        for block, names in (blocks | dict(part_numbers(task))).items():
            kept = [index for index, name in enumerate(names) if name]
            self._places[block] = kept, slice(len(self.names), len(self.names) + len(kept))
            self.names += filter(None, names)
        self.numbers = np.full((size, len(self.names)), np.nan)

    def chosen(self, block: str, lanes: Array, drawn: Array) -> Array:
        """See `Choice`."""
        kept, columns = self._places[block]
        given = self.numbers[lanes, columns]
        drawn[:, kept] = self.numbers[lanes, columns] = np.where(np.isnan(given), drawn[:, kept], given)
        return drawn
