"""The shipped agents from `magswarm train sac`."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline("sac", "A SAC agent: a residual on noda-mmh", lambda task: True)
