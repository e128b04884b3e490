"""The median run of `magswarm train distilled --task Thrift10`."""

from baselines.policies.trained import trained_baseline
from magswarm_env.tasks import ladder_of

BASELINE = trained_baseline(
    "distilled",
    "A small network that has learned from the planner to push, coast and brake",
    trained_on="Thrift10-v0",
    suits=lambda task: ladder_of(task) == "Thrift" or task.name == "LeanFormation-v0",
)
