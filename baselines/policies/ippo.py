"""The median run of `magswarm train ippo --task Array16`."""

from baselines.policies.support import suits_each_body
from baselines.policies.trained import trained_baseline

BASELINE = trained_baseline(
    "ippo",
    "One network on every body, with messages, trained with a critic that sees no more than it does",
    trained_on="Array16-v0",
    suits=suits_each_body,
)
