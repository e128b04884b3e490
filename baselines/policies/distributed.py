"""Each body of a lattice on its own: filters, springs, allocation and unloading, from its edges and its messages."""

from typing import TYPE_CHECKING

from baselines.control.tuning import EDGE_OBSERVER, SPRING_RANGES, SpringGains
from baselines.policies.baseline import Baseline
from baselines.policies.edgewise import per_body
from baselines.policies.support import EACH_BODY_NEEDS, suits_each_body
from baselines.policy import Policy
from magswarm_env import Task

if TYPE_CHECKING:  # listing the baselines loads no kernel
    from baselines.coil_model.protocol import CoilModel
    from baselines.control.neighbourhood.body import LatticeBody
    from baselines.control.neighbourhood.grouping import Grouping


def grouping_for(task: Task, model: "CoilModel") -> "Grouping":
    """Stars on a full rectangle, and else pairs of least power."""
    from baselines.allocation.barrier import solve_pairs
    from baselines.control.neighbourhood.pairs import PairGrouping
    from baselines.control.neighbourhood.stars import StarGrouping, grid_of

    return StarGrouping(task, grid, model) if (grid := grid_of(task)) else PairGrouping(task, solve_pairs, model)


def body_for(task: Task, observer: float = EDGE_OBSERVER, **gains: float) -> "LatticeBody":
    from baselines.coil_model.protocol import coil_model
    from baselines.control.neighbourhood.body import LatticeBody
    from baselines.control.neighbourhood.springs import Springs

    return LatticeBody(task, Springs(task, SpringGains(**gains)), grouping_for(task, coil_model(task.field)), observer)


def build(task: Task, **gains: float) -> Policy:
    return per_body(task, body_for(task, **gains))


BASELINE = Baseline(
    name="distributed",
    summary="Each body of a lattice filters, steers and allocates for its own edges, with messages",
    build=build,
    supports=suits_each_body,
    needs=EACH_BODY_NEEDS,
    tuning=SPRING_RANGES,
)
