"""The median runs of `magswarm train ppo`: at the level "wrench" on the ground, and "acceleration" in space."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("ppo-scratch", "A PPO agent trained from scratch, with no control law underneath")
