"""The time of a step with one range, over that of the same task without any. Resets are included."""

from collections.abc import Iterator

from benchmarks.harness import Row, as_time, compare
from benchmarks.stepping import LANES, stepper
from magswarm_env import MagSwarmVectorEnv, get_task
from magswarm_env.tasks import Range

# The task, the range, and the most that it may cost. Without a fixed shape, TrackNear loses its table.
CASES = (
    ("TrackNear", Range(key="bodies.1.mass", min=1.0, max=1.3), 1.5),
    ("TrackNear", Range(key="bodies.1.drag", min=0.0, max=0.02), 1.5),
    ("TrackNear", Range(key="bodies.1.slope.0", min=-1e-4, max=1e-4), 1.5),
    ("TrackNear", Range(key="bodies.1.coil.turns", min=110, max=130), 1.5),
    ("TrackNear", Range(key="sensors.range_noise.1.1", min=1e-3, max=2e-3), 1.5),
    ("Docking", Range(key="bodies.0.inertia.2", min=6e-4, max=7.8e-4), 1.5),
    ("Docking", Range(key="bodies.1.coil.radius", min=0.072, max=0.078), None),
    ("TrackNear", Range(key="bodies.1.coil.radius", min=0.072, max=0.078), None),
)


def run() -> Iterator[Row]:
    for name, drawn, most in CASES:
        task = get_task(name)
        plain, ranged = (MagSwarmVectorEnv(each, LANES) for each in (task, task.replace(randomised=[drawn])))
        steps = 40 if name == "Docking" or most is None else task.steps
        row = compare(
            f"{name}, a range of {drawn.key}", stepper(ranged, steps), "none", stepper(plain, steps), rounds=3
        )
        yield as_time(row, most)
