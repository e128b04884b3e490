"""Baseline controllers.

>>> import gymnasium as gym
>>> env = gym.make("magswarm_env:MagSwarm/TrackNear-v0")
>>> policy = make("exact-model", env.unwrapped.task)
>>> observation, info = env.reset(seed=0)
>>> action, state = policy.predict(observation, state=None)

Pass `state` back on the next call: it holds the controller's disturbance estimate.
"""

from typing import TYPE_CHECKING

from baselines.policies.baseline import Baseline
from baselines.policies.catalogue import POLICIES, make, register, supported
from baselines.policy import Policy, Rates, StateSpace
from magswarm_env.base.lazy import lazy
from magswarm_env.base.moved import keep_old_paths

if TYPE_CHECKING:
    from baselines.control.combination import combine
    from baselines.control.gains import Gains, design_gains
    from baselines.control.messages import Actuation, Belief, Command, Sensed, Setpoint
    from baselines.control.parts import Allocator, Estimator, Law, Reference
    from baselines.control.situation import Situation
    from baselines.rl.adapters import PerBody, Wrapped
    from baselines.rl.agent import load_agent
    from baselines.safety_filter import SafetyFilter

__all__ = [
    "POLICIES",
    "Actuation",
    "Allocator",
    "Baseline",
    "Belief",
    "Command",
    "Estimator",
    "Gains",
    "Law",
    "PerBody",
    "Policy",
    "Rates",
    "Reference",
    "SafetyFilter",
    "Sensed",
    "Setpoint",
    "Situation",
    "StateSpace",
    "Wrapped",
    "combine",
    "design_gains",
    "load_agent",
    "make",
    "register",
    "supported",
]
__getattr__ = lazy(
    __name__,
    **dict.fromkeys(("Actuation", "Belief", "Command", "Sensed", "Setpoint"), "control.messages"),
    **dict.fromkeys(("Allocator", "Estimator", "Law", "Reference"), "control.parts"),
    Situation="control.situation",
    Gains="control.gains",
    PerBody="rl.adapters",
    Wrapped="rl.adapters",
    SafetyFilter="safety_filter",
    combine="control.combination",
    design_gains="control.gains",
    load_agent="rl.agent",
)

_KALMAN_MODULES = [
    "allocator",
    "controller",
    "coordinates",
    "filter",
    "horizon",
    "law",
    "planner",
    "response",
    "steering",
    "unknowns",
    "wheels",
]
keep_old_paths(
    __name__,
    {
        **dict.fromkeys(("_agent", "_controller", "_graph", "_levels", "_plain"), "released"),
        "_gains": "control.gains",
        **dict.fromkeys(("_law", "control.law"), "control.laws.tracking"),
        **dict.fromkeys(("_local_laws", "control.local_laws"), "control.laws.local"),
        **{f"control.{name}": f"control.allocators.{name}" for name in ("drives", "graph", "pose")},
        **{f"control.{name}": "released" for name in ("controller", "coordinates", "own_law", "pid")},
        **{f"control.kalman.{name}": "released" for name in _KALMAN_MODULES},
        **{f"rl.{name}": f"wrapping.{name}" for name in ("levels", "edge_wrappers", "sb3_model")},
        **{f"rl.{name}": f"training.{name}" for name in ("critic", "learners", "edge_ends")},
        "rl.seeing": "wrapping.observations",
        "rl.sights": "rl.observations",
        "_models": "coil_model.protocol",
        "_network": "network",
        "_policy": "policy",
        "allocation._allocate": "allocation.methods",
        "allocation._barrier": "allocation.barrier",
        "allocation._far_field": "allocation.far_field",
        "allocation._group": "allocation.group",
        "allocation._inverse": "allocation.inverse",
        "allocation._lifted": "allocation.lifted",
        "allocation._noda": "allocation.noda",
        "control.safety.filter": "safety_filter",
        "coil_model._certificate": "coil_model.certificate",
        "coil_model._model": "coil_model.learned",
        "coil_model._pose": "coil_model.pose",
        "coil_model._quantised": "coil_model.quantised",
    },
    renamed={"_Physical": "PhysicalModel", "History": "FrameStack", "_VectorSight": "VectorTransform"},
)
