"""Rebuild the published results: `python -m leaderboards.publish [BOARD]... [--policy NAME]... [--task NAME]...`.

A board is built in a hidden folder, from which a killed run resumes, and replaces the old one when it is whole. With
`--policy` or `--task`, only those rows are built and replaced.
"""

import argparse
import contextlib
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from baselines import POLICIES, supported
from baselines.policies import best, oracle
from baselines.policies.catalogue import find
from leaderboards import cli
from leaderboards.commands.running import journalled, run_climbs, run_rows
from leaderboards.entries.sources import Source
from leaderboards.metrics.steady_error import POSITION_ERROR
from leaderboards.results.animation import Animation
from leaderboards.results.case import Case
from leaderboards.results.episode import Episode, measured, to_digits
from leaderboards.results.files import PUBLISHED, write_record
from leaderboards.results.reach import STRICT_EPISODES, rung_episodes
from leaderboards.results.result import Result, load_result, sampled_figures
from leaderboards.results.robustness import Robustness
from leaderboards.run.climb import Ascent
from leaderboards.run.falsify import falsify_job, worst_seeds
from leaderboards.run.pools import LocalPool, Pool
from leaderboards.run.rig import require_link, virtual_platform
from leaderboards.run.rows import Row, animated_row_job, row_job
from leaderboards.run.runner import Job
from leaderboards.run.stress import robustness_job
from leaderboards.site.versions import Record
from magswarm_env import TASKS, Task, get_task
from magswarm_env.base.checks import choose
from magswarm_env.base.files import sole_writer
from magswarm_env.base.statistics import LEAST_EPISODES
from magswarm_env.kernels.threads import thread_count
from magswarm_env.tasks import LADDERS, SUITES
from magswarm_env.tasks.ground import GROUND_TASKS

Published = Result | Robustness | Case

NAMES = (*POLICIES, oracle.NAME)
EPISODES = 1000
RIG_EPISODES = 30
GAP_EPISODES = 10
RIG_SEED = 0
ROUGH_TASKS = ("TrackNear-v0", "Docking-v0")
ROUGH_POLICIES = ("pid", "dipole-inverse", "noda-mmh", "kalman", "mpc")
_LATTICE_BATCH = 1500  # bodies that run together. A large lattice is slow in single episodes
SEARCHED = 400  # episodes, for each worst case

# On Swarm, 1,000 episodes would take each baseline that steers over five minutes of one core.
FEWER = {("Swarm-v0", name): 200 for name in supported("Swarm") if name not in ("zero", "random")}
# The predicted bound takes thousands of episodes, which would be over ten minutes of one core for each row of these.
_SLOW = ("mpc", "planner", "adaptive", "best")


class Chosen(NamedTuple):
    """The rows to build: those of these `policies` on the `tasks` with these ids."""

    policies: Collection[str] = NAMES
    tasks: Collection[str] = TASKS

    def among(self, tasks: Iterable[Task]) -> list[Task]:
        return [task for task in tasks if task.id in self.tasks]

    def on(self, task: Task, *more: str) -> list[str]:
        """The policies that are run on a task, and those of `more`. For "best" that may be the one that it comes to."""
        names = [name for name in (*supported(task), *more) if name in self.policies]
        return list(dict.fromkeys(_flown_as(name, task) for name in names))


def _flown_as(name: str, task: Task) -> str:
    other = find(name).same_as(task)
    return other.name if other else name


def with_twin(record: Published) -> list[Published]:
    """Where "best" is the very same controller, the episodes are run once and published under both names.

    The films are not repeated.
    """
    name = best.BASELINE.name
    if record.policy == name or record.identity is None or _flown_as(name, record.task) != record.policy:
        return [record]
    twin = record.replace(policy=name, identity=record.identity.replace(baseline=name))
    return [record, twin.replace(films={}) if isinstance(twin, Result) else twin]


def simulation_rows(chosen: Chosen) -> list[Row]:
    return [
        Row(Source.named(name), task, range(FEWER.get((task.name, name), EPISODES)), details=name not in _SLOW)
        for task in chosen.among(SUITES["classic"])
        for name in chosen.on(task)
    ]


def challenge_rows(chosen: Chosen) -> list[Row]:
    return [
        Row(Source.named(name), task, range(STRICT_EPISODES), details=name not in _SLOW)
        for task in chosen.among(SUITES["challenge"])
        for name in chosen.on(task, oracle.NAME)
    ]


def robustness_rows(chosen: Chosen) -> list[Row]:
    """Without Swarm, whose episodes are the costliest by far."""
    return [
        Row(row.source, row.task, range(LEAST_EPISODES))
        for row in simulation_rows(chosen)
        if row.task.name != "Swarm-v0"
    ]


def searched_rows(chosen: Chosen) -> list[Row]:
    """The published rows that solve their task, with their seeds from the worst down. The others show how they fail."""
    boards = {"simulation": simulation_rows(chosen), "challenge": challenge_rows(chosen)}
    paths = {
        row: PUBLISHED / board / row.task.name / f"{row.source.name}.json" for board in boards for row in boards[board]
    }
    results = {row: load_result(path) for row, path in paths.items() if not row.source.is_oracle and path.exists()}
    return [replace(row, seeds=tuple(worst_seeds(result))) for row, result in results.items() if result.solved]


def _run(rows: Sequence[Row], job: Callable[[Row], Job[Record]], pool: Pool, work: Path) -> list[Record]:
    with journalled(work / "runs") as journal:
        return run_rows(rows, job, pool, journal)


def rung_row(source: Source, name: str) -> Row:
    task = TASKS[name]
    batch = max(_LATTICE_BATCH // len(task.bodies), 1) if task.is_lattice else None
    return Row(source, task, range(rung_episodes(task)), batch)


def _frontier_board(chosen: Chosen, pool: Pool, work: Path) -> list[Result]:
    """Each ladder that has any of the chosen tasks, from its lowest rung. But for Array, the oracle tries all."""
    ascents = [
        Ascent(Source.named(name), ladder, rung_row, all_rungs=name == oracle.NAME and ladder != "Array")
        for ladder, rungs in LADDERS.items()
        if any(rung in chosen.tasks for rung in rungs)
        for name in chosen.on(TASKS[rungs[0]], oracle.NAME)
    ]
    for ascent in ascents:  # an earlier climb may have gone higher
        for rung in LADDERS[ascent.ladder]:
            for name in NAMES:
                if _flown_as(name, TASKS[rung]) == ascent.source.name:
                    (work / "board" / rung.removeprefix("MagSwarm/") / f"{name}.json").unlink(missing_ok=True)
    with journalled(work / "runs") as journal:
        return [result for climbed in run_climbs(ascents, pool, journal) for result in climbed.results]


def _search_job(row: Row) -> Job[Case]:
    return falsify_job(row, min(SEARCHED, len(row.seeds) // 2), 0, row.seeds)


def _shrink_picture(path: Path) -> None:
    """To a palette, which takes a third of the room."""
    with Image.open(path) as picture:
        small = picture.convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)


def _command(line: str, *more: str) -> None:
    if status := cli.main([*line.split(), *more]):
        raise SystemExit(status)


def _calibrated(task: Task, work: Path, rough: bool) -> Task:
    """From the task's gap report, which is made if there is none yet. A `rough` rig is measured with a ruler first."""
    folder = work / "board" / "gap" / task.name
    if not folder.exists():
        shutil.rmtree(work / "gap", ignore_errors=True)
        rig = f"--task {task.id} --backend virtual-rig --rig-seed {RIG_SEED}" + " --rough" * rough
        ruler = work / "gap" / "ruler.csv"
        if rough:
            _command(f"rig ruler {rig} --out", str(ruler))
        _command(f"gap {rig} --episodes {GAP_EPISODES} --out", str(work / "gap"), *["--ruler", str(ruler)] * rough)
        ruler.unlink(missing_ok=True)
        (made,) = (work / "gap").iterdir()
        (made / "excitation.csv").unlink()
        _shrink_picture(made / "overlay.png")
        for path in made.glob("*/*.json"):
            write_record(path, load_result(path), pack=True)
        folder.parent.mkdir(parents=True, exist_ok=True)
        made.rename(folder)
    return get_task(folder / "rig.toml")


def _rig_board(chosen: Chosen, pool: Pool, work: Path, rough: bool = False) -> list[Result]:
    tasks = [task for task in chosen.among(GROUND_TASKS) if not rough or task.name in ROUGH_TASKS]
    seeds = range(GAP_EPISODES if rough else RIG_EPISODES)
    rows = [
        Row(Source.named(name), calibrated, seeds, platform=virtual_platform(RIG_SEED, rough))
        for calibrated in [_calibrated(task, work, rough) for task in tasks]
        for name in chosen.on(calibrated)
        if not rough or name in ROUGH_POLICIES
    ]
    require_link(results := _run(rows, row_job, pool, work))
    return results


_BOARDS: dict[str, Callable[[Chosen, Pool, Path], Sequence[Published]]] = {
    "simulation": lambda chosen, pool, work: _run(simulation_rows(chosen), animated_row_job, pool, work),
    "challenge": lambda chosen, pool, work: _run(challenge_rows(chosen), animated_row_job, pool, work),
    "frontier": _frontier_board,
    "robustness": lambda chosen, pool, work: _run(robustness_rows(chosen), robustness_job, pool, work),
    "worst-cases": lambda chosen, pool, work: _run(searched_rows(chosen), _search_job, pool, work),
    "virtual-rig": _rig_board,
    "rough-rig": lambda chosen, pool, work: _rig_board(chosen, pool, work, rough=True),
}


def _round(value: float | None, digits: int = POSITION_ERROR.digits) -> float | None:
    return value and to_digits(value, digits)


def _rounded_episodes(episodes: Sequence[Episode]) -> tuple[Episode, ...]:
    metrics = measured(episodes)
    return tuple(
        each.model_copy(update={metric.name: _round(getattr(each, metric.name), metric.digits) for metric in metrics})
        for each in episodes
    )


def _rounded_unscored(episodes: Sequence[Episode]) -> tuple[Episode, ...]:
    """They only test the bounds, so they go without the further metrics."""
    return _rounded_episodes([Episode(**each.model_dump(include=set(Episode.model_fields))) for each in episodes])


def _shortened(film: Animation) -> Animation:
    """With every other frame, and of a swarm only its map."""
    return film.as_map().at(sorted({*film.steps[::2], film.steps[-1]}))


def rounded(record: Published) -> Published:
    """With the `digits` of each episode's metrics, the bounds that follow from those, and fewer, shorter films."""
    if isinstance(record, Case):
        return record.replace(film=record.film and _shortened(record.film))
    if isinstance(record, Robustness):
        rungs = (
            rung.replace(score=_round(rung.score), scores=tuple(map(_round, rung.scores))) for rung in record.rungs
        )
        return record.replace(rungs=tuple(rungs))
    episodes = _rounded_episodes(record.episodes)
    contraction = record.contraction and record.contraction.replace(calibration=_rounded_unscored(record.unscored))
    unscored = {"contraction": contraction, "held_out": _rounded_unscored(record.held_out)}
    films = {role: _shortened(film) for role, film in record.films.items() if role != "median"}
    return record.replace(episodes=episodes, films=films, **unscored, **sampled_figures(record.task, episodes))


def write_row(board: Path, record: Published) -> None:
    """Into the folder of a `board`, in place of any earlier one."""
    for each in with_twin(rounded(record)):
        path = board / each.task.name / f"{each.policy}.json"
        path.unlink(missing_ok=True)
        write_record(path, each, pack=True)


def _rebuild(name: str, chosen: Chosen, in_part: bool) -> None:
    work = PUBLISHED / f".{name}"
    if in_part and (PUBLISHED / name).exists():
        shutil.copytree(PUBLISHED / name, work / "board", dirs_exist_ok=True)
    with contextlib.closing(LocalPool(thread_count())) as pool:
        for record in _BOARDS[name](chosen, pool, work):
            write_row(work / "board", record)
    shutil.rmtree(PUBLISHED / name, ignore_errors=True)
    (work / "board").rename(PUBLISHED / name)
    shutil.rmtree(work)


def main(names: Sequence[str], policies: Sequence[str] = (), tasks: Sequence[str] = ()) -> None:
    """Rebuild those boards, or only the rows of `policies` and `tasks`, on all cores. Print how long each took."""
    ids = [get_task(task).id for task in tasks]
    chosen = Chosen([choose("policy", policy, NAMES) for policy in policies] or NAMES, ids or TASKS)
    for name in [choose("board", name, _BOARDS) for name in names]:
        began = time.perf_counter()
        with sole_writer(PUBLISHED / f"{name}.board"):
            _rebuild(name, chosen, in_part=bool(policies or tasks))
        print(f"{name}: {(time.perf_counter() - began) / 60:.1f} minutes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("boards", nargs="*", default=list(_BOARDS))
    parser.add_argument("--policy", action="append", default=[])
    parser.add_argument("--task", action="append", default=[])
    arguments = parser.parse_args()
    main(arguments.boards, arguments.policy, arguments.task)
