"""How a Swarm step, with `noda-mmh` in it, grows with the number of bodies."""

import itertools
import statistics
from collections.abc import Callable, Iterator

import gymnasium as gym

import baselines
from benchmarks.harness import Row, duration, peak_megabytes, seconds

SIZES = (100, 1000, 10_000)


def stepper(bodies: int) -> Callable[[], None]:
    """Each call is one more step of an episode. Its first steps are its dearest, since the coils work hardest then."""
    env = gym.make("magswarm_env:MagSwarm/Swarm-v0", bodies=bodies)
    policy, seen = baselines.make("noda-mmh", env.unwrapped.task), [env.reset(seed=0)[0]]

    def step() -> None:
        seen[0] = env.step(policy.predict(seen[0])[0])[0]

    step()
    return step


def run() -> Iterator[Row]:
    steps = [stepper(bodies) for bodies in SIZES]
    rounds = [[seconds(step) for step in steps] for _ in range(15)]
    times = [statistics.median(column) for column in zip(*rounds, strict=True)]
    code = "from benchmarks.swarm import stepper; stepper({})()"
    base, *memory = (peak_megabytes(code.format(bodies)) for bodies in (4, *SIZES))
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
