"""Train an agent with Stable-Baselines3 on force commands, and score it. It needs the `learn` extra.

    python examples/train_agent.py [STEPS]

`magswarm train ppo` does more: features that resolve millimetres, checkpoints, and a policy that runs without torch.
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

from baselines.sb3 import MagSwarmVecEnv
from baselines.wrappers import WrenchAction


def make_env():
    return MagSwarmVecEnv(WrenchAction(gym.make_vec("magswarm_env:MagSwarm/TrackNear-v0", 64)))


def main(steps):
    torch.set_num_threads(1)  # a network this small is slower on more
    model = PPO("MlpPolicy", make_env(), n_steps=128, batch_size=1024, learning_rate=2e-3, seed=0, device="cpu")
    test = make_env()
    for name, budget in (("untrained", 0), ("trained", steps)):
        model.learn(budget)
        test.seed(10**6)
        print(f"{name}: mean return {evaluate_policy(model, test, n_eval_episodes=64)[0]:.0f} of 320")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300_000)
