"""Controllers as earlier releases pickled them. Each turns into today's as it is loaded.

The first release's hold no task, so nothing can be built anew, and the attributes are carried over by name.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from baselines.control import open_loop
from baselines.control.allocators import drives, edges, graph, pose
from baselines.control.combination import combine
from baselines.control.estimators.shared import SharedEstimator
from baselines.control.laws import linear
from baselines.control.references import Direct
from baselines.control.stack import FeedbackController
from baselines.rl import actions, agent, features
from baselines.wrapping import levels
from magswarm_env.base.checks import Array, finite_array
from magswarm_env.dynamics.coordinates import Coordinates as EdgeCoordinates

Amplitude = actions.Amplitude
Wrench = actions.Wrench
Notes = agent.Notes
Point = agent.Point
_Gains = linear.PidGains

_Attributes = dict[str, Any]


class _Dropped:
    """A part that is built anew, or no longer needed. Its attributes can be read."""

    def __new__(cls, *items: object) -> "_Dropped":
        return super().__new__(cls)


def __getattr__(name: str) -> type:
    if name.startswith("__"):
        raise AttributeError(name)
    return _Dropped


def _become(part: object, kind: type, attributes: _Attributes) -> None:
    part.__class__ = kind
    vars(part).update(attributes)


def _become_feedback(part: object, old: _Attributes, law: object) -> None:
    of_edges, of_bodies = (group.free for group in old["_layout"]._groups[:2])
    coordinates = EdgeCoordinates.__new__(EdgeCoordinates)
    vars(coordinates).update(
        _links=SimpleNamespace(free=of_edges),
        _turns=of_bodies,
        free=np.vstack([of_edges, of_bodies]),
        positions=of_edges.sum(),
        is_position=np.repeat([True, False], [of_edges.sum(), of_bodies.sum()]),
    )
    parts = {"estimator": SharedEstimator(), "reference": Direct(), "law": law, "allocator": old["_actuator"]}
    kept = {"coil_model": old.get("coil_model"), "_layout": old["_layout"], "_coordinates": coordinates}
    _become(part, FeedbackController, parts | kept | {"observe": "estimates", "_actuators": None})


class Controller:
    def __setstate__(self, old: _Attributes) -> None:
        _become_feedback(self, old, old["_law"])


class Pid:
    def __setstate__(self, old: _Attributes) -> None:
        law = linear.PidLaw.__new__(linear.PidLaw)
        vars(law).update({name: old[name] for name in ("_hold", "_window", "_gains")})
        _become_feedback(self, old, law)


class OwnController:
    def __setstate__(self, old: _Attributes) -> None:
        _become_feedback(self, old, linear.FunctionLaw(old["_law"], old["_memory"]))


class LinearController:
    _follow = None  # which its pickle looks up

    def __setstate__(self, old: _Attributes) -> None:
        _become_feedback(self, old, linear.LinearLaw(old["state_space"]))


class KalmanController:
    def __setstate__(self, old: _Attributes) -> None:
        task = old["_task"]
        law = vars(old["_steering"]._law)
        rate = (law["_rates"] / law["_coordinates"].bandwidth).max()
        if "_braking" in law:
            new = combine(task, "braking", "joint", task.field, estimator="kalman", rate=rate, braking=law["_braking"])
        else:
            gains = {"rate": rate, "braking": law["_shares"][0, 1] / law["_shares"][0, 0]}
            gains |= {"energy": old["_budget"]} if old["_budget"] < np.inf else {}
            new = combine(task, "mpc", "joint", task.field, estimator="kalman", **gains)
            vars(new)["law"]._nearest = law["_nearest"]
        vars(new)["estimator"]._walk = old["filter"]._walk
        _become(self, type(new), vars(new))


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
            "_nominal": pose.Nominal(old["_target"], old["_nearest"], old["_attitude"], old["_inertia"]),
        }
        _become(self, graph.Graph, old | new)


class Actuator:
    def __setstate__(self, old: _Attributes) -> None:
        if "_drive" in old:  # the second release's
            _become(self, edges.EdgeAllocator, old)
            return
        wheeled = old["_graph"].wheeled
        drive = drives.PairDrive.__new__(drives.PairDrive)
        vars(drive).update(old, _size=old["_action_size"] - 3 * len(wheeled))
        new = {"_drive": drive, "_wheel_torque": old["_wheel_torque"][wheeled], "_unloader": None}
        _become(self, edges.EdgeAllocator, {"_graph": old["_graph"], "_power": old["_power"]} | new)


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
