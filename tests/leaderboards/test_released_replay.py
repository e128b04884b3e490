"""Under random actions free bodies tumble chaotically, so stored episodes replay only if every bit stays the same."""

import llvmlite.binding as llvm
import pytest

import baselines
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task

# How the first episodes of `random` on Formation6DoF-v0 end in the published result of format 2.
RELEASED = [
    (127, "collision"),
    (900, "horizon"),
    (423, "escape"),
    (850, "escape"),
    (170, "collision"),
    (92, "collision"),
    (594, "escape"),
    (684, "escape"),
]


@pytest.mark.skipif(not llvm.get_host_cpu_features().get("fma"), reason="they were run on an x86-64 with FMA")
def test_released_chaotic_episodes_end_as_they_did():
    task = get_task("Formation6DoF-v0")
    outcomes = run_episodes(task, baselines.make("random", task), range(len(RELEASED)))
    assert [(outcome.episode.steps, outcome.episode.ending) for outcome in outcomes] == RELEASED
