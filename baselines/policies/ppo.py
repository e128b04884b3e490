"""The shipped agents from `magswarm train ppo`."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("ppo", "A PPO agent trained on the task")
