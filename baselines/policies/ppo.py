"""The shipped agents from `magswarm train ppo`."""

from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline(
    "ppo", "A PPO agent: a residual on noda-mmh, except on TrackNear", lambda task: task.name != "TrackNear-v0"
)
