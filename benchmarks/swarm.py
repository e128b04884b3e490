"""How a step of Swarm and of OrbitArray, with `noda-mmh` in it, grows with the number of bodies."""

import itertools
import statistics
from collections.abc import Callable, Iterator, Sequence

import gymnasium as gym

import baselines
from benchmarks.harness import Row, duration, peak_megabytes, seconds

SIZES = (100, 1000, 10_000)
ARRAY_SIZES = (40, 400)


def stepper(bodies: int, task: str = "Swarm") -> Callable[[], None]:
    """Each call is one more step of an episode. Its first steps cost most, since the coils work hardest then."""
    env = gym.make(f"magswarm_env:MagSwarm/{task}-v0", bodies=bodies)
    policy, seen = baselines.make("noda-mmh", env.unwrapped.task), [env.reset(seed=0)[0]]

    def step() -> None:
        seen[0] = env.step(policy.predict(seen[0])[0])[0]

    step()
    return step


def _times(task: str, sizes: Sequence[int]) -> list[float]:
    steps = [stepper(bodies, task) for bodies in sizes]
    rounds = [[seconds(step) for step in steps] for _ in range(15)]
    return [statistics.median(column) for column in zip(*rounds, strict=True)]


def _megabytes(task: str, sizes: Sequence[int]) -> list[float]:
    return [peak_megabytes(f"from benchmarks.swarm import stepper; stepper({bodies}, {task!r})()") for bodies in sizes]


def _array_rows() -> Iterator[Row]:
    few, many = _times("OrbitArray", ARRAY_SIZES)
    yield Row("OrbitArray step, 400 bodies against 40", many / few, "-fold", None, 12, duration(many), duration(few))
    few, many = _megabytes("OrbitArray", ARRAY_SIZES)
    yield Row("   its memory", many / few, "-fold", None, 12, f"{many:.0f} MB", f"{few:.0f} MB")


def run() -> Iterator[Row]:
    yield from _array_rows()
    times = _times("Swarm", SIZES)
    base, *memory = _megabytes("Swarm", (4, *SIZES))
    yield Row("Swarm step with noda-mmh, 1,000 bodies", 1e3 * times[1], "ms", most=50)
    for a, b in itertools.pairwise(range(len(SIZES))):
        sizes = f"{SIZES[b]:,} bodies against {SIZES[a]:,}"
        yield Row(f"   time, {sizes}", times[b] / times[a], "-fold", None, 13, duration(times[b]), duration(times[a]))
        yield Row(
            f"   memory, {sizes}", memory[b] / memory[a], "-fold", None, 13, *(f"{memory[i]:.0f} MB" for i in (b, a))
        )
    yield Row(
        "   memory beyond that of 4 bodies, 10,000 against 1,000",
        (memory[2] - base) / (memory[1] - base),
        "-fold",
        most=13,
    )
    yield Row("   memory of 10,000 bodies, whole process", memory[2], "MB", most=2000)
