"""Compare two simulators' steps, as a share of the motion in the hold."""

import numpy as np

from magswarm_env import MagSwarmVectorEnv


def under_way(task, lanes=2):
    """The states of a quiet env after three random holds, and further actions."""
    env = MagSwarmVectorEnv(task, lanes, noise=0, disturbance=0, mismatch=0)
    env.reset(seed=3)
    size = 0.03 if env.task.orbit else 0.3
    *first, action = np.random.default_rng(0).uniform(-size, size, (4, *env.action_space.shape))
    for each in first:
        env.step(each)
    return env.state, action


def motion_error(start, ours, theirs):
    """The largest, over lanes and the parts of a state, of our miss over the largest change of that part."""
    shares = [0.0]
    for name in ("position", "velocity", "rotation", "angular_velocity", "wheel_momentum"):
        before, mine, wanted = (np.asarray(getattr(state, name), float) for state in (start, ours, theirs))
        miss, motion = (np.abs(other - wanted).reshape(np.size(start.time), -1).max(axis=1) for other in (mine, before))
        shares.append((miss / (motion + 1e-11)).max())
    return max(shares)
