"""The median run of `magswarm train ppo --actions edge-wrench` on a swarm of nine."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("edge-ppo", "One PPO network that every body runs for each of its edges")
