"""The median runs of `magswarm train recurrent-ppo --actions wrench`."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("recurrent-ppo", "A PPO agent with an LSTM, trained from scratch")
