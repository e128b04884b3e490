"""Test each claim of the paper's four experiments in simulation: by coil, by allocator and by how the gains are set.

    python examples/reproduce_paper.py [FOLDER]     # about ten minutes; docs/images holds the published plots

One tracking law runs on the dipole model (the paper's "inv") and on the learned one ("cgl"), over the same episodes.
docs/paper.md explains the tables.
"""

import functools
import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.stats import wilcoxon

from baselines import Policy, combine
from baselines.coil_model import CoilModel
from baselines.coil_model.protocol import coil_model
from baselines.control.tuning import POSITION_TUNING
from baselines.seeds import FIRST_VALIDATION_SEED
from leaderboards import evaluate
from leaderboards.metrics.kinds import free_kinds
from leaderboards.metrics.windows import curve_times
from leaderboards.results.bounds import ContractionBound
from leaderboards.results.episode import scores
from leaderboards.run.episodes import Keep, Outcome, run_episodes
from magswarm_env import Task, get_task
from magswarm_env.base.checks import Array
from magswarm_env.base.statistics import sampled_bound
from magswarm_env.physics import Coil
from magswarm_env.tasks.ground import COIL, IRON_COIL

EPISODES = {"TrackFar-v0": 59, "TrackNear-v0": 1000, "Docking-v0": 59, "Triangle-v0": 59}  # more for a 95th percentile
DRAWN = 59  # episodes in a plot
TUNING_SEEDS = range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + 16)
TRIALS = 20  # of each search
FAILED = 100.0  # [tolerances] the steady error that a failed episode counts as
MARGIN = 0.05  # a smaller difference is a tie
SIGNIFICANCE = 0.01

COILS = ("air", "iron")
ALLOCATORS = {"inversion": "inverse", "least power": "optimal"}
MODELS = {"dipole": "tab:orange", "learned": "tab:blue"}
GAINS = {"equal": "-", "tuned": "--", "tuned and scaled": ":"}
EXPERIMENTS = {"TrackFar": "Far range", "TrackNear": "Proximity", "Docking": "Docking", "Triangle": "Triangle"}

# The coils of the first and the second body, in other readings of the paper.
_STUBBY_ROD = IRON_COIL.replace(radius=(0.075, 0.02), height=(0.0, 0.08))
_THICK = COIL.replace(thickness=0.01)
READINGS = {
    "A rod of 40 × 80 mm": (_STUBBY_ROD, _STUBBY_ROD),
    "Air windings from 14 to 16 cm across": (_THICK, _THICK),
    "Air on one body, two rods on the other": (COIL, IRON_COIL.replace(radius=0.01, height=0.12)),
}


class Setup(NamedTuple):
    """All of a controller but its gains, and its task."""

    task: Task
    allocator: str
    model: str


class Gains(NamedTuple):
    """The law's `rate` and `observer`, as fractions of the estimator's bandwidth, and a `scale` on the model's G."""

    rate: float
    observer: float
    scale: float = 1.0


@dataclass(frozen=True)
class Scaled:
    """A coil model times a constant. That divides the loop's gain, which a PID's three gains can do too."""

    model: CoilModel
    scale: float

    def flat_coupling(self, r: Array, rot_j: Array, rot_k: Array, coil_j: Coil, coil_k: Coil) -> Array:
        return self.scale * self.model.flat_coupling(r, rot_j, rot_k, coil_j, coil_k)

    def nearest(self, coil_j: Coil, coil_k: Coil) -> float:
        return self.model.nearest(coil_j, coil_k)


def controller(setup: Setup, gains: Gains | None) -> Policy:
    """With no `gains`, those of the baselines."""
    allocator = ALLOCATORS[setup.allocator]
    if gains is None:
        return combine(setup.task, "tracking", allocator, setup.model)
    model = setup.model if gains.scale == 1 else Scaled(coil_model(setup.model), gains.scale)
    return combine(setup.task, "tracking", allocator, model, rate=gains.rate, observer=gains.observer)


def steady_errors(task: Task, outcomes: Sequence[Outcome]) -> Array:
    """(episodes,) in tolerances."""
    return np.minimum(scores(task, [each.episode for each in outcomes]), FAILED)


def settling_times(task: Task, outcomes: Sequence[Outcome]) -> Array:
    """(episodes,) [s]. One that never settles counts as the horizon."""
    times = (each.episode.settling_time for each in outcomes)
    return np.array([task.horizon if time is None else time for time in times])


def search(setup: Setup, start: Gains, free: int) -> Gains:
    """Nelder–Mead over the first `free` gains, for the figure that the experiment's claim is about."""
    figure = settling_times if setup.task.name == "Docking-v0" else steady_errors

    def cost(logs: Array) -> float:
        policy = controller(setup, Gains(*np.exp(logs).tolist()))
        return float(figure(setup.task, run_episodes(setup.task, policy, TUNING_SEEDS)).mean())

    first = np.log(start[:free])
    steps = np.diag([0.3, 0.7, -0.3][:free])
    options = {"initial_simplex": np.vstack([first, first + steps]), "maxfev": TRIALS, "xatol": 0, "fatol": 0}
    return Gains(*np.exp(minimize(cost, first, method="Nelder-Mead", options=options).x).tolist())


@functools.cache
def chosen_gains(setup: Setup, how: str) -> Gains | None:
    """For one of `GAINS`."""
    if how == "equal":
        return None
    if how == "tuned":
        return search(setup, Gains(*POSITION_TUNING), free=2)
    return search(setup, chosen_gains(setup, "tuned"), free=3)


@functools.cache
def scored(setup: Setup, how: str) -> list[Outcome]:
    policy = controller(setup, chosen_gains(setup, how))
    return run_episodes(setup.task, policy, range(EPISODES[setup.task.name]), Keep(curves_below=DRAWN))


@functools.cache
def certified(setup: Setup, how: str) -> ContractionBound:
    return evaluate(setup.task, controller(setup, chosen_gains(setup, how))).contraction.position


# What the claims are about. Each gives one value for every episode, or one for them all.


def error(setup: Setup, how: str) -> Array:
    """[mm], on a task where nothing turns."""
    return steady_errors(setup.task, scored(setup, how)) * setup.task.position_tolerance * 1e3


def high_error(setup: Setup, how: str) -> Array:
    """[mm] the sampled bound: with 95% confidence, 95% of episodes stay under it."""
    return np.array([sampled_bound(error(setup, how))])


def papers_bound(setup: Setup, how: str) -> Array:
    """[mm] the largest ripple plus the largest error of the model, over the law's stiffness."""
    found = certified(setup, how)
    stiffness = found.budget.contraction * found.budget.convergence
    return np.array([(found.items.ripple + found.items.coil_model) / stiffness * 1e3])


def our_bound(setup: Setup, how: str) -> Array:
    """[mm] the contraction bound, which counts every departure from the law."""
    return np.array([certified(setup, how).bound * 1e3])


def settling(setup: Setup, how: str) -> Array:
    return settling_times(setup.task, scored(setup, how))


def worst_score(setup: Setup, how: str) -> Array:
    return steady_errors(setup.task, scored(setup, how)).max(keepdims=True)


# Verdicts, from the dipole model's values and the learned model's.


def alike(dipole: Array, learned: Array) -> str:
    return "held" if abs(learned.mean() / dipole.mean() - 1) < 0.1 else "failed"


def lower(dipole: Array, learned: Array) -> str:
    change = learned.mean() / dipole.mean() - 1
    if abs(change) < MARGIN or (len(dipole) > 1 and wilcoxon(dipole, learned).pvalue > SIGNIFICANCE):
        return "tie"
    return "held" if change < 0 else "reversed"


def solved(dipole: Array, learned: Array) -> str:
    return "held" if max(dipole.max(), learned.max()) <= 1 else "failed"


class Claim(NamedTuple):
    experiment: str
    words: str
    figure: Callable[[Setup, str], Array]
    verdict: Callable[[Array, Array], str]
    gains: tuple[str, ...] = ("equal", "tuned")

    def cell(self, task: Task, allocator: str, how: str, accurate: str = "learned") -> str:
        dipole = self.figure(Setup(task, allocator, "dipole"), how)
        learned = self.figure(Setup(task, allocator, accurate), how)
        verdict = self.verdict(dipole, learned)
        return f"{dipole.mean():#.3g}, {learned.mean():#.3g}: " + ("**held**" if verdict == "held" else verdict)


TIGHTER = Claim("TrackNear", "Proximity: a smaller mean error, mm", error, lower, tuple(GAINS))
LOWER_TAIL = Claim("TrackNear", "Proximity: a smaller 95th percentile, mm", high_error, lower, tuple(GAINS))
SOONER = Claim("Docking", "Docking: settles sooner, s", settling, lower)
CLAIMS = (
    Claim("TrackFar", "Far range: the same mean error, mm", error, alike),
    TIGHTER,
    LOWER_TAIL,
    Claim("TrackNear", "Proximity: a smaller bound, the paper's, mm", papers_bound, lower),
    Claim("TrackNear", "Proximity: a smaller bound, ours, mm", our_bound, lower),
    SOONER,
    Claim("Triangle", "Triangle: it forms, worst score", worst_score, solved),
)


def cases() -> list[tuple[str, str]]:
    """Each coil with each allocator."""
    return list(itertools.product(COILS, ALLOCATORS))


def ways(experiment: str) -> list[str]:
    """Those of `GAINS` that its claims use."""
    return [how for how in GAINS if any(how in claim.gains for claim in CLAIMS if claim.experiment == experiment)]


def print_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in itertools.chain([heading, ["---"] * len(heading)], rows):
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def claim_row(claim: Claim, how: str) -> list[str]:
    cells = [claim.cell(get_task(claim.experiment, coil=coil), allocator, how) for coil, allocator in cases()]
    return [claim.words, how, *cells]


def gains_row(experiment: str, how: str, model: str) -> list[str]:
    setups = (Setup(get_task(experiment, coil=coil), allocator, model) for coil, allocator in cases())
    shown = 2 if how == "tuned" else 3
    cells = [", ".join(f"{value:.2g}" for value in chosen_gains(setup, how)[:shown]) for setup in setups]
    return [EXPERIMENTS[experiment], how, model, *cells]


def reading_row(reading: str, claims: Sequence[Claim]) -> list[str]:
    """No shipped network covers these coils, so the exact model stands in for the learned one."""
    cells = []
    for claim in claims:
        task = get_task(claim.experiment)
        bodies = tuple(body.replace(coil=coil) for body, coil in zip(task.bodies, READINGS[reading], strict=True))
        cells.append(claim.cell(task.replace(bodies=bodies), "inversion", "equal", accurate="exact"))
    return [reading, *cells]


def worst_curve(task: Task, outcomes: Sequence[Outcome]) -> Array:
    """The largest error of any episode still running, in tolerances, at `curve_times`."""
    worst = np.zeros(len(curve_times(task)))
    for outcome, kind in itertools.product(outcomes, free_kinds(task)):
        curve = np.divide(outcome.curve[kind], kind.tolerance(task))
        worst[: len(curve)] = np.maximum(worst[: len(curve)], curve)
    return worst


def draw(experiment: str, path: Path) -> None:
    figure = Figure(figsize=(3.2 * len(cases()), 3.9), layout="constrained")
    panels = figure.subplots(1, len(cases()), sharey=True, squeeze=False)[0]
    for axes, (coil, allocator) in zip(panels, cases(), strict=True):
        task = get_task(experiment, coil=coil)
        for how, model in itertools.product(ways(experiment), MODELS):
            curve = worst_curve(task, scored(Setup(task, allocator, model), how)[:DRAWN])
            axes.plot(curve_times(task), curve, GAINS[how], color=MODELS[model], linewidth=1.2, label=f"{model}, {how}")
        axes.axhline(1, color="0.5", linewidth=0.8)
        axes.set(title=f"{coil}, {allocator}", xlabel="time, s", yscale="log")
    panels[0].set_ylabel("worst error, in tolerances")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(f"{EXPERIMENTS[experiment]}: {DRAWN} simulated episodes of {experiment}-v0")
    figure.savefig(path, dpi=80)


def main(folder: Path, experiments: Sequence[str] = tuple(EXPERIMENTS)) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    columns = [f"{coil}, {allocator}" for coil, allocator in cases()]
    claims = [claim for claim in CLAIMS if claim.experiment in experiments]
    print_table(["claim", "gains", *columns], (claim_row(claim, how) for claim in claims for how in claim.gains))
    disputed = [claim for claim in claims if claim in (TIGHTER, LOWER_TAIL, SOONER)]
    print_table(["reading", *(claim.words for claim in disputed)], (reading_row(each, disputed) for each in READINGS))
    tuned = [(experiment, how) for experiment in experiments for how in ways(experiment) if how != "equal"]
    print_table(["experiment", "gains", "model", *columns], (gains_row(*each, m) for each in tuned for m in MODELS))
    for experiment in experiments:
        draw(experiment, folder / f"paper-{experiment}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "paper-plots"))
