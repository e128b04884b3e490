"""How the classic orbital baselines fare in a true orbit: `python -m benchmarks.true_orbit`.

These are scores, not times, so `make speed` leaves them out.
"""

import baselines
from benchmarks.flights import episodes_of, worst_score
from magswarm_env import Task, get_task
from magswarm_env.base.statistics import LEAST_EPISODES
from magswarm_env.tasks.disturbances.true_orbit import Air, TrueOrbit

ORBITS = {
    "linear model": (),
    "true gravity": (TrueOrbit(eccentricity=0.001),),
    "and drag": (TrueOrbit(eccentricity=0.001, air=Air(shading=0.0)),),
    "and shading": (TrueOrbit(eccentricity=0.001, air=Air()),),
}
POLICIES: tuple[tuple[str, dict[str, int]], ...] = (
    *((name, {}) for name in ("pid", "dipole-inverse", "noda-mmh", "drift-consensus", "kalman", "mpc")),
    *((name, {"harmonics": 3}) for name in ("kalman", "mpc")),
    *((name, {}) for name in ("planner", "distributed")),
)


def cell(task: Task, name: str, options: dict[str, int]) -> str:
    return worst_score(task, episodes_of(task, baselines.make(name, task, **options), range(LEAST_EPISODES)))


def main() -> None:
    print("| task | policy |", " | ".join(ORBITS), "|")
    for name in ("OrbitKeeping", "Swarm"):
        tasks = [get_task(name).replace(disturbances=orbit) for orbit in ORBITS.values()]
        for policy, options in (each for each in POLICIES if each[0] in baselines.supported(name)):
            label = ", ".join([policy, *(f"{option}={value}" for option, value in options.items())])
            print(f"| {name} | `{label}` |", " | ".join(cell(task, policy, options) for task in tasks), "|", flush=True)


if __name__ == "__main__":
    main()
