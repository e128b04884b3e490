"""How often `magswarm verify` is wrong: `python -m benchmarks.verdicts errors [POLICY]...|published [PATTERN]...`.

`errors` flies the same seeds as on two processors, draws rows from them, and counts the true rows that are rejected and
the flattered ones that are not. `published` verifies the files that match a BOARD/TASK/POLICY, with their replays.
"""

import contextlib
import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import baselines
from leaderboards import cli
from leaderboards.results.agreement import METRIC_LEVEL, disagreement, figures_of
from leaderboards.results.files import PUBLISHED
from leaderboards.results.result import unscored_seeds
from leaderboards.run.episodes import run_episodes
from magswarm_env import get_task
from magswarm_env.base.statistics import best_bound, certified_rank, contradicts

POOL = 4000  # episodes that rows are drawn from
SIZES = (59, 299, 1000)
TRUE_ROWS = 10_000
FORGED_ROWS = 200
FRESH = 200
FIRST_SEED = 6 * 10**8

Figures = dict[str, np.ndarray]


class Machine(NamedTuple):
    """OpenBLAS's `kernels`, and the task's `noise`. A thousandth more tips readings as another integrator does."""

    kernels: str
    noise: float = 1.0


# From a third of the episodes that differ to nearly all.
PAIRS = {
    ("PlanarDock", "kalman"): (Machine("Haswell"), Machine("Nehalem")),
    ("PlanarDock", "mpc"): (Machine("Haswell"), Machine("Nehalem")),
    ("FastDock", "recurrent-ppo"): (Machine("Haswell"), Machine("Nehalem", 1.001)),
}


def fly(task_name: str, policy: str, noise: str, out: str) -> None:
    task = get_task(task_name, noise=noise)
    outcomes = run_episodes(task, baselines.make(policy, task), range(FIRST_SEED, FIRST_SEED + POOL))
    np.savez(out, **figures_of(task, [outcome.episode for outcome in outcomes]))


def flown(task: str, policy: str, machine: Machine) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", __spec__.name, "fly", task, policy, str(machine.noise), f"{folder}/flown.npz"]
        subprocess.run(command, env=os.environ | {"OPENBLAS_CORETYPE": machine.kernels}, check=True)
        with np.load(f"{folder}/flown.npz") as file:
            return dict(file)


def taken(figures: Figures, episodes: slice | np.ndarray) -> Figures:
    return {name: values[episodes] for name, values in figures.items()}


def is_rejected(stored: Figures, found: Figures, others: Figures, size: int) -> bool:
    """By every test of a row's episodes. Its first `size` are scored, and the rest are not. `others` are fresh."""
    scored = taken(stored, np.s_[:size]), taken(found, np.s_[:size])
    unscored = taken(stored, np.s_[size:]), taken(found, np.s_[size:])
    if disagreement(*scored) or disagreement(*unscored, METRIC_LEVEL):
        return True
    tests = {"position_error": unscored[0], "attitude_error": unscored[0], "score": others}
    over = {name: int(np.sum(own[name] > best_bound(scored[0][name]))) for name, own in tests.items()}
    return any(contradicts(over[name], len(own[name]), size) for name, own in tests.items())


def scaled(scores: np.ndarray, claimed: float) -> np.ndarray:
    return scores * claimed / best_bound(scores)


def clipped(scores: np.ndarray, claimed: float) -> np.ndarray:
    return np.minimum(scores, claimed)


def fewest(scores: np.ndarray, claimed: float) -> np.ndarray:
    """Only the episodes that stand between the claim and the score."""
    ranks = np.argsort(np.argsort(scores))
    return np.where(ranks < certified_rank(len(scores)), clipped(scores, claimed), scores)


def share_rejected(
    pair: tuple[Figures, Figures],
    size: int,
    rows: int,
    forge: Callable[[np.ndarray, float], np.ndarray] | None = None,
    flattery: float = 0.0,
) -> float:
    """Of `rows` drawn rows of `size` episodes, whose score is lowered by a share `flattery` of itself."""
    rng = np.random.default_rng(size)
    count = size + len(unscored_seeds(range(size)))
    rejected = 0
    for row in range(rows):
        picks = rng.choice(POOL, count + FRESH, replace=False)
        first, second = pair if row % 2 else pair[::-1]
        stored, found = taken(first, picks[:count]), taken(second, picks[:count])
        if forge:
            true = stored["score"][:size].copy()
            stored["score"][:size] = forge(true, best_bound(true) * (1 - flattery))
            for name in ("position_error", "attitude_error"):
                stored[name] = np.minimum(stored[name], stored["score"])
        rejected += is_rejected(stored, found, taken(second, picks[count:]), size)
    return rejected / rows


def least_caught(pair: tuple[Figures, Figures], size: int, forge: Callable[[np.ndarray, float], np.ndarray]) -> float:
    """The least flattery that is caught four times in five, to a fifth of a per cent."""
    low, high = 0.0, 1.0
    while high - low > 0.002:
        middle = (low + high) / 2
        low, high = (low, middle) if share_rejected(pair, size, FORGED_ROWS, forge, middle) >= 0.8 else (middle, high)
    return high


def errors(*policies: str) -> None:
    for (task, policy), machines in PAIRS.items():
        if policies and policy not in policies:
            continue
        pair = flown(task, policy, machines[0]), flown(task, policy, machines[1])
        differ = ~np.isclose(pair[0]["score"], pair[1]["score"], rtol=1e-4)
        print(f"{policy} on {task}: {differ.mean():.0%} of episodes differ", flush=True)
        for size in SIZES:
            rejected = round(TRUE_ROWS * share_rejected(pair, size, TRUE_ROWS))
            caught = [f"{forge.__name__} {least_caught(pair, size, forge):.1%}" for forge in (scaled, clipped, fewest)]
            print(f"  {size}: {rejected} of {TRUE_ROWS:,} true rows rejected; caught from", *caught, flush=True)


def published(*words: str) -> None:
    """`words` are patterns of files, and then any flags for `verify`."""
    patterns = [word for word in words if "/" in word]
    flags = [word for word in words if "/" not in word]
    for path in (path for pattern in patterns or ["*/*/*"] for path in sorted(PUBLISHED.glob(f"{pattern}.json"))):
        if path.parent.parent.name == "learning":
            continue
        with contextlib.redirect_stdout(io.StringIO()) as report:
            cli.main(["verify", str(path), "--policy", path.stem, *flags])
        lines = report.getvalue().splitlines()
        told = [" ".join(line.split()) for line in lines if "FAILED" in line or line is lines[-2]]
        print(Path(*path.parts[-3:]), *told, sep=": ", flush=True)


if __name__ == "__main__":
    {"errors": errors, "published": published, "fly": fly}[sys.argv[1]](*sys.argv[2:])
