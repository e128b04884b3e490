"""What a training run leaves for its reader: a picture, a table, and TensorBoard's events."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from tensorboardX import SummaryWriter

from baselines.rl.agent import Notes, Point
from magswarm_env.base.files import replace_file


def draw_curve(notes: Notes, path: Path) -> None:
    """Reward and score against steps."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    steps = [point.steps / 1e6 for point in notes.curve]
    reward, score = figure.subplots(1, 2)
    reward.plot(steps, [point.mean_reward for point in notes.curve], ".-")
    reward.set(xlabel="steps, millions", ylabel="mean reward a step", ylim=(0, 1))
    score.plot(steps, [math.nan if point.score is None else point.score for point in notes.curve], ".-")
    score.axhline(1, color="tab:green", linestyle=":", label="solved")
    score.axvline(notes.kept / 1e6, color="0.5", linestyle="--", label="kept")
    score.set(xlabel="steps, millions", ylabel="worst score, if none failed", yscale="log", xlim=reward.get_xlim())
    score.legend(frameon=False)
    figure.suptitle(f"{notes.algorithm} on {notes.task}, {notes.actions} actions, seed {notes.seed}", parse_math=False)
    figure.savefig(path, dpi=90)


def write_progress(notes: Notes, path: Path) -> None:
    """The curve as CSV. The score is infinite where an episode failed."""
    rows = [(p.steps, p.seconds, p.mean_reward, math.inf if p.score is None else p.score) for p in notes.curve]
    lines = [",".join(map(str, row)) for row in [("steps", "seconds", "mean_reward", "score"), *rows]]
    replace_file(path, "\n".join([*lines, ""]).encode())


def log_round(folder: Path, point: Point, of_learner: Mapping[str, float]) -> None:
    """With the learner's own figures, such as its losses."""
    figures = {"validation/mean_reward": point.mean_reward, "validation/score": point.score, **of_learner}
    with SummaryWriter(str(folder), filename_suffix=f".{point.steps}") as writer:
        for name, value in figures.items():
            if value is not None:
                writer.add_scalar(name, value, point.steps)
