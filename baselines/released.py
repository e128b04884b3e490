"""The parts of a controller as the first release pickled them. Each turns into today's as it is loaded.

Those pickles hold no task, so nothing can be built anew, and the attributes are carried over by name.
"""

from typing import Any

from baselines.control import controller, drives, graph, open_loop
from baselines.control.pose import Nominal
from baselines.rl import actions, agent, features, levels
from magswarm_env.base.checks import Array, finite_array

Controller = controller.Controller
Amplitude = actions.Amplitude
Wrench = actions.Wrench
Notes = agent.Notes
Point = agent.Point

_Attributes = dict[str, Any]


def _become(part: object, kind: type, attributes: _Attributes) -> None:
    part.__class__ = kind
    vars(part).update(attributes)


class _Width:
    """Stands in for the layout of a policy that kept only the count of its entries."""

    def __init__(self, entries: int) -> None:
        self.estimated = entries

    def select(self, observation: Array) -> Array:
        return finite_array("observation", observation, (..., self.estimated))


class _Whole:
    """Stands in for the layout of a residual, which passed on whatever it was shown."""

    def select(self, observation: Array) -> Array:
        return observation


class Graph:
    def __setstate__(self, old: _Attributes) -> None:
        new = {
            "local": old["_local"],
            "tells": not old["_local"],
            "_groups": [graph.LikeEdges(edges, commanded, coils) for coils, commanded, edges in old["_groups"]],
            "_nominal": Nominal(old["_target"], old["_nearest"], old["_attitude"], old["_inertia"]),
        }
        _become(self, graph.Graph, old | new)


class Actuator:
    def __setstate__(self, old: _Attributes) -> None:
        wheeled = old["_graph"].wheeled
        drive = drives.PairDrive.__new__(drives.PairDrive)
        vars(drive).update(old, _size=old["_action_size"] - 3 * len(wheeled))
        new = {"_drive": drive, "_wheel_torque": old["_wheel_torque"][wheeled], "_unloader": None}
        _become(self, controller.Actuator, {"_graph": old["_graph"], "_power": old["_power"]} | new)


class Zero:
    _kind: type = open_loop.Zero

    def __setstate__(self, old: _Attributes) -> None:
        _become(self, self._kind, {"_layout": _Width(old["_observed"]), "_entries": old["_entries"]})


class Random(Zero):
    _kind = open_loop.Random


class Features:
    def __setstate__(self, old: _Attributes) -> None:
        _become(self, features.Features, old | {"_integral_gain": old["_step"]})


class Residual:
    def __setstate__(self, old: _Attributes) -> None:
        _become(self, levels.Residual, old | {"_base": old["_baseline"], "_layout": _Whole()})


class Agent:
    def __setstate__(self, old: _Attributes) -> None:
        _become(self, agent.Agent, old | {"_layout": _Width(len(old["notes"].observation_names))})
