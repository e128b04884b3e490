"""The pictures: one episode, and the simulator over a rig."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from leaderboards.bounds.noise import free_axes
from leaderboards.metrics.kinds import Kind, free_kinds
from leaderboards.metrics.windows import budget_start, steady_step
from leaderboards.results.variation import Variation
from leaderboards.run.claims import Claims
from leaderboards.run.comparison import Stage
from leaderboards.run.episodes import EpisodeLog
from leaderboards.run.varied import varied_env
from magswarm_env import Task
from magswarm_env.base.checks import Array


def _currents(axes: Axes, task: Task, time: Array, history: EpisodeLog) -> None:
    """Each winding's peak current: its amplitudes summed over the carriers."""
    amplitudes = np.reshape([a[:, : len(task.carriers)] for a in history.amplitudes], (-1, *task.action_shape[:3], 3))
    dipoles = np.linalg.norm(amplitudes, axis=3).sum(axis=2)
    limits = []
    for i, body in enumerate(shown := task.bodies[:3]):  # more would hide each other
        width = 2.6 - 1.9 * i / (len(shown) - 1)  # equal currents stay visible under each other
        for axis in range(body.coil.axes):
            per_amp = body.coil.dipole_per_amp[axis]
            axes.plot(time, dipoles[:, i, axis] / per_amp, linewidth=width, label=f"body {i}, {'xyz'[axis]}")
            limits.append(body.coil.peak_dipole[axis] / per_amp)
    axes.axhline(max(limits), color="black", linestyle=":", label="limit")
    axes.set(ylabel="current amplitude, A", xlabel="time, s", xlim=(0, task.horizon), ylim=(0, 1.08 * max(limits)))


def write_video(path: Path, task: Task, seed: int, history: EpisodeLog, variations: Sequence[Variation] = ()) -> None:
    """Replay the episode and write a GIF of at most 160 frames."""
    env = varied_env(task, 1, variations, render_mode="rgb_array")
    stride = -(-len(history.actions) // 160)

    def frame() -> Image.Image:
        (picture,) = env.render() or ()
        return Image.fromarray(picture)

    env.reset(seed=seed)
    frames = [frame()]
    for step, action in enumerate(history.actions, 1):
        env.step(action[None])
        if step % stride == 0 or step == len(history.actions):
            frames.append(frame())
    # With one palette, what stays the same between frames is not stored again.
    palette = frames[min(len(frames) - 1, 3)].quantize(32, Image.Quantize.FASTOCTREE)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=50, loop=0)


def plot_episode(path: Path, title: str, task: Task, history: EpisodeLog, claims: Claims) -> None:
    """Draw the errors with their tolerances and bounds, and the currents."""
    kinds = free_kinds(task)
    figure = Figure(figsize=(9, 2.6 * (len(kinds) + 1)), layout="constrained")
    panels = figure.subplots(len(kinds) + 1, sharex=True)
    time = np.arange(1, len(history.errors) + 1) * task.hold
    for kind, axes in zip(kinds, panels, strict=False):
        unit = kind.unit.scale
        tolerance = kind.tolerance(task) * unit
        axes.plot(time, [kind.of(errors) * unit for errors in history.errors], linewidth=1, label="true error")
        axes.axhline(tolerance, color="tab:green", linestyle=":", label="tolerance")
        if bound := getattr(claims.predicted, kind, None):
            name = "predicted bound" + " (refuted)" * (bound.status == "refuted")
            window = steady_step(task) * task.hold
            axes.plot([window, task.horizon], [bound.bound * unit] * 2, "-.", color="tab:purple", label=name)
        if bound := getattr(claims.contraction, kind, None):
            elapsed = np.linspace(0, task.horizon - budget_start(task), 200)
            name = "contraction bound" + " (refuted)" * (bound.status == "refuted")
            axes.plot(
                budget_start(task) + elapsed, bound.sharpest.bound(elapsed) * unit, "--", color="tab:red", label=name
            )
        axes.axvspan(steady_step(task) * task.hold, task.horizon, color="0.92", label="scored window")
        axes.set(ylabel=kind.axis_label, yscale="log")
        axes.set_ylim(tolerance / 100, max(axes.get_ylim()[1], 2 * tolerance))
    _currents(panels[-1], task, time, history)
    for axes in panels:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    figure.suptitle(title, parse_math=False, wrap=False)
    figure.savefig(path, dpi=110)


def plot_gap(path: Path, title: str, stages: Sequence[Stage]) -> None:
    """Draw the first three seeds' signed errors: a column for each stage, and a row for each free coordinate."""
    task = stages[0].sim.task
    edges = len(task.edges)
    free = np.argwhere(free_axes(task))
    figure = Figure(figsize=(10, 0.8 + 2.8 * len(free)), layout="constrained")
    panels = figure.subplots(len(free), len(stages), sharex=True, sharey="row", squeeze=False)
    for (row, (item, axis)), (column, stage) in itertools.product(enumerate(free), enumerate(stages)):
        axes = panels[row, column]
        kind = Kind.POSITION if item < edges else Kind.ATTITUDE
        unit = kind.unit.scale
        tolerance = kind.tolerance(task) * unit
        axes.axhspan(-tolerance, tolerance, color="tab:green", alpha=0.15, linewidth=0, label="tolerance")
        for name, paths, colour in (("simulator", stage.sim_paths, "C0"), (stage.rig.backend, stage.rig_paths, "C1")):
            for i, errors in enumerate(paths[:3]):
                time = np.arange(1, len(errors) + 1) * task.hold
                axes.plot(time, errors[:, item, axis] * unit, color=colour, linewidth=1, label=None if i else name)
        owner = f"body {item - edges}" if kind is Kind.ATTITUDE else "edge {}-{}".format(*task.ends[:, item])
        axes.set(
            title=None if row else f"{stage.name} calibration", ylabel=None if column else f"{owner}: {kind.axis_label}"
        )
        axes.set(xlim=(0, task.horizon), xlabel="time, s" if row == len(free) - 1 else None)
    panels[0, -1].legend(frameon=False, fontsize="small")
    figure.suptitle(title, parse_math=False, wrap=False)
    figure.savefig(path, dpi=110)
