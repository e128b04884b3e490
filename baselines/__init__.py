"""Baseline controllers.

>>> import gymnasium as gym
>>> env = gym.make("magswarm_env:MagSwarm/TrackNear-v0")
>>> policy = make("exact-model", env.unwrapped.task)
>>> observation, info = env.reset(seed=0)
>>> action, state = policy.predict(observation, state=None)

Pass `state` back on the next call: it holds the controller's disturbance estimate.
"""

from typing import TYPE_CHECKING

from baselines.policies.catalogue import POLICIES, make, supported
from baselines.policy import Policy, Rates
from magswarm_env.base.lazy import lazy

if TYPE_CHECKING:
    from baselines.control.gains import Gains, design_gains
    from baselines.rl.agent import load_agent

__all__ = ["POLICIES", "Gains", "Policy", "Rates", "design_gains", "load_agent", "make", "supported"]
__getattr__ = lazy(__name__, Gains="control.gains", design_gains="control.gains", load_agent="rl.agent")
