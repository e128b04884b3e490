"""The median runs of `magswarm train sac --actions wrench`."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("sac-scratch", "A SAC agent trained from scratch, with no control law underneath")
