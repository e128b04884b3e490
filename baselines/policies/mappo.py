"""The median run of `magswarm train mappo --task Array16`."""

from baselines.policies.support import suits_each_body
from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline(
    "mappo",
    "One network on every body, with messages, trained with a critic that sees the whole lattice",
    trained_on="Array16-v0",
    suits=suits_each_body,
)
