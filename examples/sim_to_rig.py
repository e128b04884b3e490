"""Take a policy from the simulator to the virtual rig. For boards, give `hardware_env.make` their ports instead.

The rig's range sensor has a bias that the simulator's lacks: `magswarm calibrate` measures it.
"""

import gymnasium as gym

import baselines
import hardware_env

TASK = "MagSwarm/TrackNear-v0"


def run(env):
    """The same loop serves both."""
    policy = baselines.make("noda-mmh", env.unwrapped.task)
    observation, state, done = env.reset(seed=0)[0], None, False
    while not done:
        action, state = policy.predict(observation, state)
        observation, _, terminated, truncated, info = env.step(action)
        done = terminated or truncated
    return info


if __name__ == "__main__":
    print(f"simulator: true error {run(gym.make(TASK))['position_error'] * 1e3:.2f} mm")
    with hardware_env.VirtualRig(TASK, seed=0, lockstep=True) as rig, hardware_env.make(TASK, rig.ports) as env:
        run(env)
        print(f"virtual rig, uncalibrated: true error {abs(rig.state.position[1, 0] - 0.2) * 1e3:.2f} mm")
