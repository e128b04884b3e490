"""How the classic orbital baselines fare in a true orbit: `python -m benchmarks.true_orbit`.

These are scores, not times, so `make speed` leaves them out.
"""

from collections.abc import Sequence

import baselines
from baselines.policies.variant import Variant
from leaderboards.entries.built import BuiltPolicy
from leaderboards.results.episode import Episode, finite, scores
from leaderboards.results.wording import score_figure
from leaderboards.run.episodes import run_episodes
from magswarm_env import Task, get_task
from magswarm_env.base.statistics import LEAST_EPISODES
from magswarm_env.tasks.disturbances.true_orbit import Air, TrueOrbit

ORBITS = {
    "linear model": (),
    "true gravity": (TrueOrbit(eccentricity=0.001),),
    "and drag": (TrueOrbit(eccentricity=0.001, air=Air(shading=0.0)),),
    "and shading": (TrueOrbit(eccentricity=0.001, air=Air()),),
}
POLICIES = ("pid", "dipole-inverse", "noda-mmh", "drift-consensus", "kalman", "mpc", "planner", "distributed")


def worst_score(task: Task, episodes: Sequence[Episode]) -> str:
    """That of the worst episode, which is the score of 59, or how many of them fail."""
    found = scores(task, episodes)
    failures = sum(finite(score) is None for score in found)
    return f"{failures} fail" if failures else score_figure(max(found))


def cell(task: Task, variant: Variant) -> str:
    outcomes = run_episodes(task, BuiltPolicy.of(variant.make(task), task), range(LEAST_EPISODES))
    return worst_score(task, [outcome.episode for outcome in outcomes])


def main() -> None:
    print("| task | policy |", " | ".join(ORBITS), "|")
    for name in ("OrbitKeeping", "Swarm"):
        tasks = [get_task(name).replace(disturbances=orbit) for orbit in ORBITS.values()]
        for variant in (each for each in map(Variant.parse, POLICIES) if each.name in baselines.supported(name)):
            print(f"| {name} | `{variant.text}` |", " | ".join(cell(task, variant) for task in tasks), "|", flush=True)


if __name__ == "__main__":
    main()
