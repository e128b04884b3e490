"""The forecast of `magswarm scale` beside simulated episodes of Swarm: `python -m benchmarks.lattices [POLICY]...`."""

import sys

import numpy as np

from baselines.rl.adapters import as_pushing
from leaderboards.bounds.body_law import body_law
from leaderboards.bounds.lattice import Modes
from leaderboards.entries.built import BuiltPolicy
from leaderboards.entries.entry import Entry
from leaderboards.entries.sources import Source
from leaderboards.results.episode import scores
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task

POLICIES = ("noda-mmh", "distributed", "examples/swarm_agents.py:per_body")
SIDES = (4, 7, 10, 14, 20)
EPISODES = 3


def main(name: str) -> None:
    entry = Entry(Source.named(name), None)
    law = as_pushing(BuiltPolicy(entry, task := get_task("Swarm")).policy, task)
    assert law is not None
    modes = Modes(body_law(law, task), task)
    for side in SIDES:
        larger = get_task("Swarm", bodies=side**2)
        outcomes = run_episodes(larger, BuiltPolicy(entry, larger), range(EPISODES))
        found = np.median(scores(larger, [outcome.episode for outcome in outcomes]))
        print(f"{name}, {side**2} bodies: {modes.forecast(side).score:.3g} forecast, {found:.3g} simulated", flush=True)


if __name__ == "__main__":
    for policy in sys.argv[1:] or POLICIES:
        main(policy)
