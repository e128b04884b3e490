"""The baselines that allocate along the edges: one controller for all bodies, or one for each where a task asks."""

from typing import TYPE_CHECKING, Any

from baselines.control.tuning import EDGE_OBSERVER, PAIR_TUNING
from baselines.policies.support import is_central
from baselines.policy import Policy
from magswarm_env import Task
from magswarm_env.base.checks import InputError

if TYPE_CHECKING:  # listing the baselines loads no kernel
    from baselines.coil_model.protocol import CoilModel
    from baselines.control.neighbourhood.body import LatticeBody
    from baselines.control.open_loop import Zero


def per_body(task: Task, body: "LatticeBody") -> Policy:
    from baselines.rl.adapters import PerBody

    return PerBody(body, task, messages=body.message)


def edgewise(task: Task, law: str, allocator: Any, model: "str | CoilModel", **gains: Any) -> Policy:
    """`combine` of these parts. On a task for decentralised entries, each body runs them on each of its edges.

    It then has the filters, the shares of its peaks and the pointing of "distributed", with the paper's pairs.
    """
    from baselines.coil_model.protocol import coil_model, for_task
    from baselines.control.combination import PAIR_ALLOCATORS, combine
    from baselines.control.laws.local import consensus_law
    from baselines.control.neighbourhood.body import LatticeBody
    from baselines.control.neighbourhood.pairs import PairGrouping
    from baselines.control.neighbourhood.paper import DriftLaw, pair_tracking

    if is_central(task):
        return combine(task, law, allocator, model, **gains)
    if "power" in gains:
        raise InputError(f"{task.name} is controlled by neighbours alone, so no body could keep a budget for all")
    believed = for_task(coil_model(model), task)
    grouping = PairGrouping(task, PAIR_ALLOCATORS[allocator]() if isinstance(allocator, str) else allocator, believed)
    if law == "consensus":
        return per_body(task, LatticeBody(task, DriftLaw(consensus_law(task, **gains)), grouping, EDGE_OBSERVER))
    rate, observer = PAIR_TUNING._replace(**gains)
    tracking = pair_tracking(task, rate, believed if law == "designed" else None)
    return per_body(task, LatticeBody(task, tracking, grouping, observer * task.sensors.position_bandwidth * task.hold))


def open_loop(kind: "type[Zero]", task: Task) -> Policy:
    """One of these that steers nothing, for all bodies or for each."""
    if is_central(task):
        return kind(task)
    from baselines.rl.adapters import PerBody
    from magswarm_env import AgentLayout

    return PerBody(kind(task, AgentLayout(task)), task)
